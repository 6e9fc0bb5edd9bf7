/* Laying out the caller's memory: the workspace's struct, the site, what is kept, and then the arena. */
#include "internal.h"

static size_t tracks_of(const struct site *site) {
    return site->has_links ? LINK_TRACKS + TRACKS_PER_METER * (size_t)site->peaks_so_far_kw.count : 0;
}

/* Give each buffer its address after `base`, and return how much they take together. */
static size_t lay_out(ivq_workspace *w, uintptr_t base, size_t site_bytes) {
    size_t used = aligned(sizeof *w) + aligned(site_bytes), steps = w->max_steps;
    uint64_t series, measured;
    const struct {
        uint64_t *address;
        size_t count;
    } buffers[] = {
        {&series, sizeof SERIES / sizeof *SERIES * steps},
        {&measured, memory_entries(&w->site)},
        {&w->kept.table, OUTPUTS * (steps + 1)},
        {&w->kept.step_h, steps},
        {&w->kept.changes, 2 * MOST_CLOCK_CHANGES},
        {&w->kept.memory, memory_entries(&w->site)},
        {&w->kept.policy, POLICY_NUMBERS},
        {&w->kept.solved_step_h, steps},
        {&w->kept.solved_kw, steps},
        {&w->kept.point, (POINT_ROWS + POINT_ROWS_PER_TRACK * tracks_of(&w->site)) * steps},
        {&w->kept.losses, CELL_TABLE_ITEMS},
        {&w->kept.limits, CELL_TABLE_ITEMS},
        {&w->kept.states, CELL_TABLE_ITEMS},
    };
    for (size_t n = 0; n < sizeof buffers / sizeof *buffers; n++) {
        *buffers[n].address = base + used;
        used += aligned(buffers[n].count * sizeof(double));
    }
    w->series = doubles_at(series), w->measured = doubles_at(measured);
    return used;
}

/* This leaves room over what the seeded random cases need with the finest search; see bench/c_library.py. */
static size_t arena_bytes(const struct site *site, size_t steps) {
    size_t search = steps * (site->can_sleep ? 40000 : 20000), most_search = 60000000;
    return 200000 + steps * (8000 + 1500 * tracks_of(site)) + (search < most_search ? search : most_search);
}

static int measure(const void *site, size_t site_bytes, size_t max_steps, ivq_workspace *w) {
    if (max_steps < 1 || max_steps > MAX_STEPS) return IVQ_ERROR_INPUT;
    *w = (ivq_workspace){.max_steps = max_steps};
    TRY(ivq_read_site(site, site_bytes, &w->site));
    w->fixed_bytes = ALIGNMENT + lay_out(w, 0, site_bytes);
    return IVQ_OK;
}

int ivq_workspace_bytes(const void *site, size_t site_bytes, size_t max_steps, size_t *bytes) {
    ivq_workspace draft;
    if (bytes) *bytes = 0;
    if (!site || !bytes) return IVQ_ERROR_NULL;
    TRY(measure(site, site_bytes, max_steps, &draft));
    *bytes = draft.fixed_bytes + arena_bytes(&draft.site, max_steps);
    return IVQ_OK;
}

int ivq_open(const void *site, size_t site_bytes, size_t max_steps, void *memory, size_t bytes,
             ivq_workspace **workspace) {
    ivq_workspace draft;
    if (workspace) *workspace = NULL;
    if (!site || !memory || !workspace) return IVQ_ERROR_NULL;
    TRY(measure(site, site_bytes, max_steps, &draft));
    if (bytes < draft.fixed_bytes) return IVQ_ERROR_WORKSPACE;

    unsigned char *base = (unsigned char *)memory + -(uintptr_t)memory % ALIGNMENT;
    unsigned char *copy = memmove(base + aligned(sizeof draft), site, site_bytes);
    for (int n = 0; n < ARRAYS; n++)
        ((struct span *)((double *)&draft.site + NUMBERS))[n].address += (uintptr_t)copy - (uintptr_t)site;
    draft.arena.start = base + lay_out(&draft, (uintptr_t)base, site_bytes);
    draft.arena.bytes = bytes - draft.fixed_bytes;
    memset(base, 0, sizeof draft); /* A workspace that was here before is no longer open. */
    void *none, *exception;
    struct arena *outer = ivq_enter_arena(&draft.arena);
    TRY(ivq_after_kernel(&draft, ivq_kernel_prepare(&none, &exception, &draft.site, &draft.kept), outer));
    draft.least_arena_bytes = draft.arena.peak, draft.self = (ivq_workspace *)base;
    *workspace = memcpy(base, &draft, sizeof draft);
    return IVQ_OK;
}
