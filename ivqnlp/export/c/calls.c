/* The calls on an open workspace. Each checks its input, runs one kernel, and puts the outcome into words. */
#include "internal.h"

int ivq_version(void) { return IVQ_VERSION; }

const char *ivq_error_text(int code) {
    switch (code) {
    case IVQ_OK: return "No error.";
    case IVQ_ERROR_NULL: return "A pointer that is needed is null.";
    case IVQ_ERROR_STRUCT: return "A struct's size is wrong, or it sets a field of a later version.";
    case IVQ_ERROR_INPUT: return "A value is NaN or out of range.";
    case IVQ_ERROR_WORKSPACE: return "The workspace is too small, or is not one that ivq_open gave.";
    case IVQ_ERROR_SITE_TRUNCATED: return "The site file is cut short. Copy or export it again.";
    case IVQ_ERROR_SITE_DAMAGED: return "The site file is damaged, or is not one. Copy or export it again.";
    case IVQ_ERROR_SITE_VERSION:
        return "The site file needs a later library than this one. Export both anew.";
    case IVQ_ERROR_INFEASIBLE: return "No plan can keep the limits.";
    case IVQ_ERROR_ITERATION_LIMIT: return "No plan was found within max_iterations.";
    case IVQ_ERROR_NOT_CONVERGED: return "The solver found no plan.";
    case IVQ_ERROR_NO_PLAN: return "There is no plan yet. Call ivq_solve or ivq_step first.";
    case IVQ_ERROR_INTERNAL: return "A kernel failed. This is a fault in ivqnlp.";
    default: return "This version of the library has no such code.";
    }
}

static int state_of(const ivq_workspace *w) {
    if (!w) return IVQ_ERROR_NULL;
    return (uintptr_t)w % ALIGNMENT == 0 && w->self == w ? IVQ_OK : IVQ_ERROR_WORKSPACE;
}

const char *ivq_message(const ivq_workspace *w) {
    return state_of(w) ? ivq_error_text(state_of(w)) : w->message;
}

static int begin(ivq_workspace *w) {
    TRY(state_of(w));
    w->message[0] = '\0';
    return IVQ_OK;
}

static int fail_with(ivq_workspace *w, int code) { return ivq_fail(w, code, "%s", ivq_error_text(code)); }

int ivq_after_kernel(ivq_workspace *w, int returned, struct arena *outer) {
    ivq_leave_arena(outer);
    if (w->arena.ran_out)
        return ivq_fail(w, IVQ_ERROR_WORKSPACE, "The workspace ran out at %zu bytes. Open a larger one.",
                        w->fixed_bytes + w->arena.bytes);
    return returned == 0 || returned == RETURNED_NONE ? IVQ_OK : fail_with(w, IVQ_ERROR_INTERNAL);
}

static void explain(ivq_workspace *w, const ivq_request *request, const struct job *job,
                    const struct result *result) {
    long long step = result->failing_step;
    const struct site *site = &w->site;
    bool has_hard_links =
        site->block_h > 0 || isfinite(site->ramp_kw_per_min) || isfinite(site->max_cycles_per_day);
    if (result->cause == IVQ_ERROR_INPUT)
        ivq_fail(
            w, 0,
            "Step %lld runs across the end of a trading block of %g h. Make every block end with a step.",
            step, site->block_h);
    else if (result->cause == IVQ_ERROR_INFEASIBLE)
        ivq_fail(w, 0, "No plan can keep the limits. They cannot be met by step %lld.", step);
    else if (result->cause == IVQ_ERROR_NOT_CONVERGED && (has_hard_links || site->min_kw > 0))
        ivq_fail(
            w, 0,
            "The solver found no plan. A trading block, a ramp, a cap on cycles or min_kw may rule one out.");
    else if (result->cause != IVQ_OK)
        fail_with(w, (int)result->cause);
    else if (job->end_soc < request->end_soc)
        ivq_fail(w, 0, "end_soc is %g, but this plan aims at the last step's max_soc.", request->end_soc);
    else if (result->iterations >= job->most_iterations)
        ivq_fail(w, 0, "max_iterations ran out. This plan keeps every limit, but there may be a better one.");
    else if (result->search_failed)
        ivq_fail(w, 0, "No plan was found near the search's path. This is a local optimum.");
}

static void forget(ivq_workspace *w) { w->kept.steps = w->kept.solved_steps = 0; }

static int make_plan(ivq_workspace *w, const ivq_forecast *forecast, const ivq_request *request,
                     struct job job, ivq_plan *plan) {
    int state = begin(w);
    if (plan && plan->size >= sizeof *plan)
        *plan = (ivq_plan){.size = plan->size, .cost = NAN, .objective = NAN};
    TRY(state);
    if (!job.is_step) forget(w);
    TRY(ivq_check_struct(w, "plan", plan, sizeof *plan, false));
    TRY(ivq_fill_job(w, forecast, request, &job));

    struct result result = {0};
    void *none, *exception;
    struct arena *outer = ivq_enter_arena(&w->arena);
    TRY(ivq_after_kernel(w, ivq_kernel_plan(&none, &exception, &w->site, &job, &w->kept, &result), outer));
    explain(w, request, &job, &result);
    plan->iterations = result.iterations;
    plan->used_bytes =
        w->fixed_bytes + (w->arena.peak > w->least_arena_bytes ? w->arena.peak : w->least_arena_bytes);
    if (result.status == IVQ_NO_PLAN) return (int)result.cause;

    plan->status = (int32_t)result.status, plan->cause = (int32_t)result.cause,
    plan->steps = (size_t)job.steps;
    plan->cost = result.cost, plan->objective = result.objective;
    const double **rows[] = {OUTPUTS_OF(&plan)};
    for (int row = 0; row < OUTPUTS; row++) *rows[row] = doubles_at(w->kept.table) + row * (job.steps + 1);
    return IVQ_OK;
}

int ivq_solve(ivq_workspace *w, const ivq_forecast *forecast, const ivq_request *request, ivq_plan *plan) {
    return make_plan(w, forecast, request, (struct job){.is_step = false}, plan);
}

int ivq_step(ivq_workspace *w, const ivq_forecast *forecast, const ivq_request *request, double elapsed_h,
             ivq_plan *plan) {
    return make_plan(w, forecast, request, (struct job){.is_step = true, .elapsed_h = elapsed_h}, plan);
}

int ivq_reset(ivq_workspace *w) {
    TRY(begin(w));
    forget(w);
    return IVQ_OK;
}

int ivq_set_point(ivq_workspace *w, double load_kw, double pv_kw, double *battery_kw) {
    if (battery_kw) *battery_kw = NAN;
    TRY(begin(w));
    if (!battery_kw) return ivq_fail(w, IVQ_ERROR_NULL, "battery_kw is null.");
    if (!w->kept.steps) return fail_with(w, IVQ_ERROR_NO_PLAN);
    TRY(ivq_check_number(w, "load_kw", load_kw, -LARGEST_INPUT, LARGEST_INPUT));
    TRY(ivq_check_number(w, "pv_kw", pv_kw, 0, LARGEST_INPUT));
    void *exception;
    struct arena *outer = ivq_enter_arena(&w->arena);
    TRY(ivq_after_kernel(w, ivq_kernel_set_point(battery_kw, &exception, &w->site, &w->kept, load_kw, pv_kw),
                         outer));
    return isfinite(*battery_kw) ? IVQ_OK : fail_with(w, IVQ_ERROR_INTERNAL);
}

int ivq_simulate(ivq_workspace *w, double request_kw, double step_s, ivq_battery *battery) {
    TRY(begin(w));
    TRY(ivq_check_struct(w, "battery", battery, sizeof *battery, true));
    TRY(ivq_check_number(w, "request_kw", request_kw, -LARGEST_INPUT, LARGEST_INPUT));
    TRY(ivq_check_number(w, "step_s", step_s, 1e-9, 86400));
    TRY(ivq_check_number(w, "enforce_limits", (double)battery->enforce_limits, 0, 1));
    TRY(ivq_check_number(w, "soc", battery->soc, -OVERRUN_SOC, 1 + OVERRUN_SOC));
    struct cell_state state = {.soc = battery->soc,
                               .request_kw = request_kw,
                               .step_s = step_s,
                               .enforce_limits = battery->enforce_limits};
    void *none, *exception;
    struct arena *outer = ivq_enter_arena(&w->arena);
    TRY(ivq_after_kernel(w, ivq_kernel_simulate(&none, &exception, &w->site, &state), outer));
    if (!isfinite(state.soc + state.voltage_v)) return fail_with(w, IVQ_ERROR_INTERNAL);
    battery->soc = state.soc, battery->battery_kw = state.battery_kw;
    battery->current_a = state.current_a, battery->voltage_v = state.voltage_v;
    return IVQ_OK;
}
