/* What the library's own files share. */
#pragma GCC visibility push(default)
#include "ivqnlp.h"

#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#pragma GCC visibility pop

#include "generated.h"

enum { ALIGNMENT = 64, MOST_CLOCK_CHANGES = 64 };

static inline size_t aligned(size_t bytes) { return (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT; }
static inline double *doubles_at(uint64_t address) { return (double *)(uintptr_t)address; }

/* The memory from which kernels allocate during one call. */
struct arena {
    unsigned char *start;
    size_t bytes, top, peak;
    struct block *freed;
    bool ran_out;
};

struct ivq_workspace {
    const ivq_workspace *self; /* This shows that the workspace is open, and has not moved. */
    size_t max_steps, fixed_bytes, least_arena_bytes;
    struct site site;
    struct kept kept;
    double *series, *measured;
    struct arena arena;
    char message[256];
};

static inline size_t memory_entries(const struct site *site) {
    return FIRST_METER + PER_METER * (size_t)site->peaks_so_far_kw.count;
}

/* arena.c: empty an arena, and let this thread's kernels use it. Leaving takes what entering returned. */
struct arena *ivq_enter_arena(struct arena *arena);
void ivq_leave_arena(struct arena *outer);

/* site.c: the arrays of `site` then point into `bytes`, and are aligned only if those are. */
int ivq_read_site(const unsigned char *bytes, size_t size, struct site *site);

/* calls.c: leave the arena, and turn what a kernel returned into a code. */
int ivq_after_kernel(ivq_workspace *w, int returned, struct arena *outer);

/* checks.c */
int ivq_fail(ivq_workspace *w, int code, const char *format, ...) __attribute__((format(printf, 3, 4)));
int ivq_check_struct(ivq_workspace *w, const char *name, const void *given, size_t known, bool is_input);
int ivq_check_number(ivq_workspace *w, const char *name, double value, double lowest, double highest);
int ivq_fill_job(ivq_workspace *w, const ivq_forecast *forecast, const ivq_request *request, struct job *job);

/* entries.py, in Numba's calling convention: a place for the result, one for an exception, and the arguments.
 * They return 0, or RETURNED_NONE, unless they raise. */
enum { RETURNED_NONE = -2 };
int ivq_kernel_prepare(void **, void **, struct site *, struct kept *);
int ivq_kernel_plan(void **, void **, struct site *, struct job *, struct kept *, struct result *);
int ivq_kernel_set_point(double *, void **, struct site *, struct kept *, double load_kw, double pv_kw);
int ivq_kernel_simulate(void **, void **, struct site *, struct cell_state *);

/* Powers and prices beyond this overflow within the solver. */
#define LARGEST_INPUT 1e30

#define TRY(call) \
    do { \
        int code_ = (call); \
        if (code_ != IVQ_OK) return code_; \
    } while (0)
