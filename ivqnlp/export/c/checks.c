/* From the caller's structs to a job that the kernels can trust. */
#include "internal.h"

/* Beyond these, the clock's whole numbers overflow, or a step is lost in the rounding of the time. */
static const double SHORTEST_STEP_H = 1e-9, LONGEST_HORIZON_H = 1e6, LATEST_START_S = 2.6e11;

int ivq_fail(ivq_workspace *w, int code, const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(w->message, sizeof w->message, format, values);
    va_end(values);
    return code;
}

/* A struct of a later version is fine as long as it asks for nothing that this version does not know. */
int ivq_check_struct(ivq_workspace *w, const char *name, const void *given, size_t known, bool is_input) {
    if (!given) return ivq_fail(w, IVQ_ERROR_NULL, "%s is null.", name);
    size_t size = *(const size_t *)given;
    if (size < known || size > 4096)
        return ivq_fail(w, IVQ_ERROR_STRUCT, "%s.size is %zu. Set it to sizeof(ivq_%s).", name, size, name);
    for (size_t n = known; is_input && n < size; n++)
        if (((const unsigned char *)given)[n])
            return ivq_fail(w, IVQ_ERROR_STRUCT, "%s sets a field that this version lacks. Export anew.",
                            name);
    return IVQ_OK;
}

int ivq_check_number(ivq_workspace *w, const char *name, double value, double lowest, double highest) {
    if (value >= lowest && value <= highest) return IVQ_OK;
    return ivq_fail(w, IVQ_ERROR_INPUT, "%s is %g. Give a number from %g to %g.", name, value, lowest,
                    highest);
}

static int bad_step(ivq_workspace *w, int row, size_t k, double value, const char *mend) {
    return ivq_fail(w, IVQ_ERROR_INPUT, "%s[%zu] is %g. %s", SERIES[row].name, k, value, mend);
}

/* The table has the rows up to the last series that is given, as in Python. */
static int copy_series(ivq_workspace *w, const ivq_forecast *f, struct job *job) {
    const double *given[] = {SERIES_OF(f)};
    int rows = sizeof given / sizeof *given;
    while (rows > BASIC_SERIES && !given[rows - 1]) rows--;
    double hours = 0;
    for (int row = 0; row < rows; row++) {
        const struct series *series = &SERIES[row];
        if (!given[row] && isnan(series->unset))
            return ivq_fail(w, IVQ_ERROR_NULL, "%s is null.", series->name);
        for (size_t k = 0; k < f->steps; k++) {
            double value = w->series[row * f->steps + k] = given[row] ? given[row][k] : series->unset;
            if (!(value >= series->lowest && value <= series->highest))
                return bad_step(w, row, k, value, series->mend);
            if (fabs(value) > LARGEST_INPUT && isfinite(series->highest))
                return bad_step(w, row, k, value, "That is too large to plan with. Check its unit.");
        }
    }
    for (size_t k = 0; k < f->steps; k++) {
        if (f->step_h[k] < SHORTEST_STEP_H)
            return bad_step(w, STEP_H, k, f->step_h[k], "Give 1e-9 h or more.");
        hours += f->step_h[k];
        if (f->min_soc && f->min_soc[k] > fmin(w->site.max_soc, f->max_soc ? f->max_soc[k] : 1))
            return bad_step(w, MIN_SOC, k, f->min_soc[k], "It is above the step's or the battery's max_soc.");
        if (f->max_soc && f->max_soc[k] < w->site.min_soc)
            return bad_step(w, MAX_SOC, k, f->max_soc[k], "It is below the battery's min_soc. Raise it.");
    }
    job->steps = (int64_t)f->steps, job->rows = rows, job->series = (uintptr_t)w->series;
    return ivq_check_number(w, "The sum of step_h", hours, 0, LONGEST_HORIZON_H);
}

static bool needs_calendar(const struct site *site) {
    for (int64_t n = 0; n < site->charges.count; n += CHARGE_COLUMNS) {
        const double *c = doubles_at(site->charges.address) + n;
        if (c[FROM_HOUR] != 0 || c[TO_HOUR] != 24 || c[WEEKDAYS] != 127 || c[MONTHLY] != 0) return true;
    }
    return false;
}

static int read_clock(ivq_workspace *w, const ivq_forecast *f, struct job *job) {
    TRY(ivq_check_number(w, "local_start_s", f->local_start_s, -LATEST_START_S, LATEST_START_S));
    job->is_dated = f->local_start_s != 0;
    if (!job->is_dated && w->site.has_links && needs_calendar(&w->site))
        return ivq_fail(w, IVQ_ERROR_INPUT,
                        "A demand charge has hours, weekdays or a period. Set local_start_s.");
    double day = floor(f->local_start_s / 86400), seconds = f->local_start_s - 86400 * day;
    job->day = (int64_t)day;
    job->hour = floor(seconds / 3600) + floor(fmod(seconds, 3600) / 60) / 60 + fmod(seconds, 60) / 3600;

    size_t count = f->clock_change_count;
    TRY(ivq_check_number(w, "clock_change_count", (double)count, 0, job->is_dated ? MOST_CLOCK_CHANGES : 0));
    if (count && !f->clock_changes_h) return ivq_fail(w, IVQ_ERROR_NULL, "clock_changes_h is null.");
    for (size_t n = 0; n < count; n++) {
        const double *change = f->clock_changes_h + 2 * n;
        TRY(ivq_check_number(w, "A time in clock_changes_h", change[0], n ? change[-2] : -48,
                             LONGEST_HORIZON_H));
        TRY(ivq_check_number(w, "A shift in clock_changes_h", change[1], -3, 3));
    }
    job->change_count = (int64_t)count, job->changes = (uintptr_t)f->clock_changes_h;
    return IVQ_OK;
}

static int read_end(ivq_workspace *w, const ivq_forecast *f, const ivq_request *r, struct job *job) {
    TRY(ivq_check_number(w, "end", r->end, IVQ_END_CYCLIC, IVQ_END_VALUE));
    if (r->end != IVQ_END_SOC && r->end_soc != 0)
        return ivq_fail(w, IVQ_ERROR_INPUT, "end_soc is set, but end is not IVQ_END_SOC.");
    if (r->end != IVQ_END_VALUE && (r->price_when_empty != 0 || r->price_when_full != 0))
        return ivq_fail(w, IVQ_ERROR_INPUT, "A price for the end is set, but end is not IVQ_END_VALUE.");
    /* In a loop, the horizon's end slides over every ceiling in turn. That is no error of the caller's. */
    double ceiling = f->max_soc ? f->max_soc[f->steps - 1] : 1;
    TRY(ivq_check_number(w, "end_soc", r->end_soc, 0, fmin(w->site.max_soc, job->is_step ? 1 : ceiling)));
    TRY(ivq_check_number(w, "price_when_empty", r->price_when_empty, -LARGEST_INPUT, LARGEST_INPUT));
    TRY(ivq_check_number(w, "price_when_full", r->price_when_full, -LARGEST_INPUT, LARGEST_INPUT));
    job->is_cyclic = r->end == IVQ_END_CYCLIC, job->end_soc = fmin(r->end_soc, ceiling);
    job->price_when_empty = r->price_when_empty, job->price_when_full = r->price_when_full;
    return IVQ_OK;
}

static int read_measured(ivq_workspace *w, const ivq_request *r, struct job *job) {
    const struct site *s = &w->site;
    const struct {
        const char *name, *option;
        const double *values;
        int64_t count;
        int entry;
        double lowest;
    } fields[] = {
        {"block_import_kw", "trading_block_h", r->block_import_kw, s->block_h > 0, BLOCK_KW, -LARGEST_INPUT},
        {"converter_kw", "ramp_kw_per_min", r->converter_kw, s->ramp_kw_per_min < INFINITY, LAST_KW,
         -LARGEST_INPUT},
        {"cycles_today", "max_cycles_per_day", r->cycles_today, s->max_cycles_per_day < INFINITY,
         CYCLES_TODAY, 0},
        {"peak_kw", "demand_charge", r->peak_kw, s->peaks_so_far_kw.count, FIRST_METER + PEAK_KW, 0},
        {"interval_import_kwh", "demand_charge", r->interval_import_kwh, s->peaks_so_far_kw.count,
         FIRST_METER + DRAWN_KWH, 0},
    };
    for (size_t n = 0; n < memory_entries(s); n++) w->measured[n] = NAN;
    for (size_t n = 0; n < sizeof fields / sizeof *fields; n++) {
        if (!fields[n].values) continue;
        if (!fields[n].count)
            return ivq_fail(w, IVQ_ERROR_INPUT, "%s is set, but the site has no %s that could use it.",
                            fields[n].name, fields[n].option);
        for (int64_t meter = 0; meter < fields[n].count; meter++) {
            TRY(ivq_check_number(w, fields[n].name, fields[n].values[meter], fields[n].lowest,
                                 LARGEST_INPUT));
            bool is_open = fields[n].entry == BLOCK_KW || fields[n].entry == FIRST_METER + DRAWN_KWH;
            if (is_open && fields[n].values[meter] != 0 && !job->is_dated && !job->is_step)
                return ivq_fail(w, IVQ_ERROR_INPUT,
                                "%s is set, but with no date nothing has begun. Set local_start_s.",
                                fields[n].name);
            w->measured[fields[n].entry + PER_METER * meter] = fields[n].values[meter];
        }
    }
    job->measured = (uintptr_t)w->measured;
    return IVQ_OK;
}

int ivq_fill_job(ivq_workspace *w, const ivq_forecast *f, const ivq_request *r, struct job *job) {
    static const int SEARCHES[] = {
        [IVQ_SEARCH_AUTO] = AUTO, [IVQ_SEARCH_LOCAL] = LOCAL, [IVQ_SEARCH_GLOBAL] = GLOBAL};
    TRY(ivq_check_struct(w, "forecast", f, sizeof *f, true));
    TRY(ivq_check_struct(w, "request", r, sizeof *r, true));
    if (f->steps == 0) return ivq_fail(w, IVQ_ERROR_INPUT, "steps is 0. A horizon needs at least one step.");
    if (f->steps > w->max_steps)
        return ivq_fail(w, IVQ_ERROR_WORKSPACE,
                        "steps is %zu, but the workspace was opened for %zu. Open a larger one.", f->steps,
                        w->max_steps);
    TRY(ivq_check_number(w, "elapsed_h", job->elapsed_h, 0, LONGEST_HORIZON_H));
    TRY(ivq_check_number(w, "soc", r->soc, 0, 1));
    TRY(ivq_check_number(w, "search", r->search, IVQ_SEARCH_AUTO, IVQ_SEARCH_GLOBAL));
    TRY(ivq_check_number(w, "max_iterations", (double)r->max_iterations, 0, INFINITY));
    job->soc = r->soc, job->search = SEARCHES[r->search], job->tol = r->tol != 0 ? r->tol : DEFAULT_TOL;
    job->most_iterations = r->max_iterations ? r->max_iterations : INT64_MAX;
    TRY(ivq_check_number(w, "tol", job->tol, 1e-12, 1e-2));
    TRY(copy_series(w, f, job));
    TRY(read_clock(w, f, job));
    TRY(read_end(w, f, r, job));
    return read_measured(w, r, job);
}
