/* ivqnlp: plan when a battery charges and discharges. docs/c-library.md is the manual.
 *
 * Units are in the names, prices are money per kWh, discharge is positive, and a SOC is a fraction.
 * No function allocates, prints or aborts. A workspace serves one thread at a time; any number can run at once.
 *
 * Set every struct to zero, and then its `size` to its sizeof. Zero is the default of each other field.
 * Later versions only append fields and codes, so a program built with this header keeps working. */
#ifndef IVQNLP_H
#define IVQNLP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define IVQ_VERSION 1

/* What every function that returns an int returns, but for ivq_version. */
enum {
    IVQ_OK = 0,
    IVQ_ERROR_NULL = 1,            /* A pointer that is needed is null. */
    IVQ_ERROR_STRUCT = 2,          /* A struct's size is wrong, or it sets a field of a later version. */
    IVQ_ERROR_INPUT = 3,           /* A value is NaN or out of range. */
    IVQ_ERROR_WORKSPACE = 4,       /* The workspace is too small, or is not an open one. */
    IVQ_ERROR_SITE_TRUNCATED = 5,
    IVQ_ERROR_SITE_DAMAGED = 6,
    IVQ_ERROR_SITE_VERSION = 7,    /* The site file needs a later library. */
    IVQ_ERROR_INFEASIBLE = 8,      /* No plan can keep the limits. */
    IVQ_ERROR_ITERATION_LIMIT = 9, /* max_iterations ran out. */
    IVQ_ERROR_NOT_CONVERGED = 10,  /* Also where only a block, a ramp, a cap on cycles or min_kw rules a plan out. */
    IVQ_ERROR_NO_PLAN = 11,        /* A set-point needs a plan first. */
    IVQ_ERROR_INTERNAL = 12
};

enum { IVQ_END_CYCLIC = 0, IVQ_END_SOC = 1, IVQ_END_VALUE = 2 };
enum { IVQ_SEARCH_AUTO = 0, IVQ_SEARCH_LOCAL = 1, IVQ_SEARCH_GLOBAL = 2 };

/* The status of a plan. Only IVQ_SOLVED is an optimum that has passed the check against every limit. */
enum {
    IVQ_NO_PLAN = 0,
    IVQ_SOLVED = 1,
    IVQ_FALLBACK_SHORTFALL = 2, /* It comes as near as it can to what is asked. */
    IVQ_FALLBACK_LAST_PLAN = 3, /* It follows the last solved plan while that is safe, and then idles. */
    IVQ_FALLBACK_IDLE = 4       /* The battery moves only where a limit needs it. */
};

typedef struct ivq_workspace ivq_workspace;

typedef struct ivq_forecast {
    size_t size;
    size_t steps;
    /* Each series has `steps` values. Any but the first three may be null. */
    const double *step_h, *buy_price, *sell_price, *load_kw, *pv_kw;
    const double *import_limit_kw, *export_limit_kw; /* INFINITY is no limit. */
    const double *min_soc, *max_soc;                 /* These hold at each step's end. */
    const double *max_charge_kw, *max_discharge_kw, *drain_kw;
    /* The start on the local clock: Unix time plus the offset from UTC. 0 stands for no date. */
    double local_start_s;
    /* Two values for each change of the clock within the horizon: the hours from the start until it comes,
     * and the hours by which the clock is then ahead of the start's. Periods of over an hour also need a
     * change earlier that day: {-26, -1, -2, 0} says that the clock was set ahead two hours ago. */
    size_t clock_change_count;
    const double *clock_changes_h;
} ivq_forecast;

typedef struct ivq_request {
    size_t size;
    double soc;                               /* It is measured, and may lie outside the battery's limits. */
    int32_t end;                              /* IVQ_END_... */
    int32_t search;                           /* IVQ_SEARCH_... */
    double end_soc;                           /* IVQ_END_SOC ends here or above. */
    double price_when_empty, price_when_full; /* IVQ_END_VALUE values what is left by these. */
    double tol;                               /* The largest scaled KKT residual, or 0 for the default. */
    int64_t max_iterations;                   /* A bound on all attempts together, or 0 for none. */
    /* What was measured at the start, or null. The last two have a value for each demand charge. */
    const double *block_import_kw, *converter_kw, *cycles_today, *peak_kw, *interval_import_kwh;
} ivq_request;

/* The arrays lie in the workspace, and hold until the next ivq_solve or ivq_step on it. */
typedef struct ivq_plan {
    size_t size;
    int32_t status;
    int32_t cause; /* The error that led to a fallback, or IVQ_OK. */
    size_t steps;
    int64_t iterations;
    size_t used_bytes; /* A workspace of this size would have done for this call. */
    double cost, objective;
    const double *soc, *charge_ah, *stored_kwh; /* These have steps + 1 values, and the rest have steps. */
    const double *battery_kw, *current_a, *voltage_v, *battery_loss_kw, *converter_kw, *converter_loss_kw;
    const double *import_kw, *export_kw, *curtailed_kw, *unserved_kw, *marginal_value;
} ivq_plan;

typedef struct ivq_battery {
    size_t size;
    int64_t enforce_limits;      /* 1 cuts the power at the battery's limits, and 0 only where a cell collapses. */
    double soc;                  /* ivq_simulate moves this on, and writes the rest. */
    double battery_kw;           /* The power that was held. */
    double current_a, voltage_v; /* Of one cell, at the step's end. */
} ivq_battery;

/* The IVQ_VERSION of the library. It serves programs that were built with this version or an earlier one. */
int ivq_version(void);

/* A sentence for any code. */
const char *ivq_error_text(int code);

/* Check a site file, and say how much memory plans of up to max_steps need for it. */
int ivq_workspace_bytes(const void *site, size_t site_bytes, size_t max_steps, size_t *bytes);

/* Check a site file and copy it into `memory`, which becomes a workspace. Neither needs any alignment. The
 * memory must not move, and there is nothing to close. */
int ivq_open(const void *site, size_t site_bytes, size_t max_steps, void *memory, size_t bytes,
             ivq_workspace **workspace);

/* More on the last call: the field and step at fault, or why a plan is a fallback. It may be empty. */
const char *ivq_message(const ivq_workspace *workspace);

/* Forget all earlier plans, and find the best one from a cold start. */
int ivq_solve(ivq_workspace *workspace, const ivq_forecast *forecast, const ivq_request *request, ivq_plan *plan);

/* Plan again, elapsed_h after the last plan, from a warm start and with what the site must remember. Where
 * ivq_solve would find no plan, this gives a fallback. After an error, the last plan still stands. */
int ivq_step(ivq_workspace *workspace, const ivq_forecast *forecast, const ivq_request *request,
             double elapsed_h, ivq_plan *plan);

/* Forget all earlier plans. */
int ivq_reset(ivq_workspace *workspace);

/* The best DC power at the battery during the last plan's first step, for the load and the PV measured now. */
int ivq_set_point(ivq_workspace *workspace, double load_kw, double pv_kw, double *battery_kw);

/* Let the simulator's battery hold request_kw for step_s, or as much of it as it can. */
int ivq_simulate(ivq_workspace *workspace, double request_kw, double step_s, ivq_battery *battery);

#ifdef __cplusplus
}
#endif
#endif
