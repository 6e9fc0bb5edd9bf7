/* Usage: exercise ROUNDS SITE_FILE...
 * Drive each site with seeded forecasts, some absurd, in workspaces of which some are too small. Print the
 * code and the status of each plan. A memory checker does the judging. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "ivqnlp.h"

enum { MOST_STEPS = 24, SERIES = 12 };
static uint64_t seed = 1;

static double uniform(void) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(seed >> 11) / 9007199254740992.0;
}

static void plan_once(ivq_workspace *workspace) {
    static const double typical[SERIES] = {0, 0.5, 0.4, 6, 8, 30, 20, 0.4, 0, 20, 20, 1};
    static const double absurd[] = {0, -1, 1e-300, 1e-9, 1e3, 1e12, -1e29, 1e29, 1e308, INFINITY, NAN};
    size_t steps = 1 + (size_t)(uniform() * MOST_STEPS);
    double *s[SERIES];
    for (int row = 0; row < SERIES; row++) {
        s[row] = row < 5 || uniform() < 0.2 ? malloc(steps * sizeof(double)) : NULL;
        for (size_t k = 0; s[row] && k < steps; k++)
            s[row][k] = row == 0 ? 0.5 : row == 8 ? 0.9 : typical[row] * (uniform() - (row == 1 ? 0.1 : 0));
    }
    while (uniform() < 0.35) {
        double *row = s[(int)(uniform() * SERIES)];
        if (row) row[(size_t)(uniform() * steps)] = absurd[(int)(uniform() * sizeof absurd / sizeof *absurd)];
    }
    ivq_forecast forecast = {
        sizeof forecast, steps, s[0],         s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9],
        s[10],           s[11], 1717185600.0, 0,    NULL};
    ivq_request request = {
        .size = sizeof request, .soc = uniform(), .max_iterations = uniform() < 0.2 ? 3 : 300};
    ivq_plan plan = {.size = sizeof plan};
    int code = uniform() < 0.2 ? ivq_solve(workspace, &forecast, &request, &plan)
                               : ivq_step(workspace, &forecast, &request, uniform() < 0.9 ? 0.5 : 99, &plan);
    for (int row = 0; row < SERIES; row++) free(s[row]);
    int is_finite = code != IVQ_OK || isfinite(plan.objective + plan.battery_kw[0] + plan.soc[steps]);
    printf("plan %d %d %d\n", code, plan.status, is_finite);

    double battery_kw;
    ivq_battery battery = {.size = sizeof battery, .enforce_limits = uniform() < 0.5, .soc = request.soc};
    if (ivq_set_point(workspace, 9 * uniform(), 9 * uniform(), &battery_kw) == IVQ_OK)
        ivq_simulate(workspace, battery_kw, 60, &battery);
}

int main(int argc, char **argv) {
    for (int n = 2; n < argc; n++) {
        FILE *file = fopen(argv[n], "rb");
        fseek(file, 0, SEEK_END);
        size_t site_bytes = (size_t)ftell(file), bytes;
        char *site = malloc(site_bytes + 1); /* Both buffers are used from an odd address. */
        rewind(file);
        site_bytes = fread(site + 1, 1, site_bytes, file);
        fclose(file);
        int code = ivq_workspace_bytes(site + 1, site_bytes, MOST_STEPS, &bytes);
        printf("site %d\n", code);
        for (int is_tight = 0; code == IVQ_OK && is_tight < 2; is_tight++) {
            if (is_tight) bytes = site_bytes + 50000 + (size_t)(150000 * uniform());
            char *memory = malloc(bytes + 1);
            ivq_workspace *workspace;
            if (ivq_open(site + 1, site_bytes, MOST_STEPS, memory + 1, bytes, &workspace) == IVQ_OK)
                for (int round = 0; round < atoi(argv[1]); round++) plan_once(workspace);
            free(memory);
        }
        free(site);
    }
    return 0;
}
