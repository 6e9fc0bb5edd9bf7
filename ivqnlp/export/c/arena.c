/* What the kernels need of Numba's runtime: arrays that count their references, here in the caller's memory.
 */
#include "internal.h"

/* The kernels allocate with no argument that could name an arena, so each thread has a current one. With
 * glibc's default model, a library that is loaded at run time would call malloc for it. */
#ifdef __GLIBC__
__attribute__((tls_model("initial-exec")))
#endif
static _Thread_local struct arena *current;

/* This heads every block, whose data follows at ALIGNMENT. */
struct block {
    size_t references, bytes;
    struct block *next; /* Freed blocks are listed by rising address. */
};

struct arena *ivq_enter_arena(struct arena *arena) {
    struct arena *outer = current;
    *arena = (struct arena){.start = arena->start, .bytes = arena->bytes};
    current = arena;
    return outer;
}

void ivq_leave_arena(struct arena *outer) { current = outer; }

static unsigned char *end_of(struct block *block) { return (unsigned char *)block + block->bytes; }

static struct block *take(struct arena *arena, size_t bytes) {
    struct block *block;
    for (struct block **link = &arena->freed; (block = *link); link = &block->next) {
        if (block->bytes < bytes) continue;
        *link = block->next;
        if (block->bytes > bytes) {
            *link = (struct block *)((unsigned char *)block + bytes);
            **link = (struct block){0, block->bytes - bytes, block->next};
        }
        return block;
    }
    if (bytes > arena->bytes - arena->top) return NULL;
    block = (struct block *)(arena->start + arena->top);
    arena->top += bytes;
    if (arena->top > arena->peak) arena->peak = arena->top;
    return block;
}

static void give_back(struct arena *arena, struct block *block) {
    struct block **link = &arena->freed;
    while (*link && end_of(*link) < (unsigned char *)block) link = &(*link)->next;
    block->next = *link;
    if (*link && *link < block) { /* It ends where this block begins. */
        block->next->bytes += block->bytes;
        block = block->next;
    }
    if (end_of(block) == (unsigned char *)block->next) {
        block->bytes += block->next->bytes;
        block->next = block->next->next;
    }
    bool is_last = end_of(block) == arena->start + arena->top;
    if (is_last) arena->top -= block->bytes;
    *link = is_last ? NULL : block;
}

/* A null result makes the kernel raise, and so return at once through all its callers. */
struct block *ivq_NRT_MemInfo_alloc_aligned(size_t size, unsigned alignment) {
    size_t bytes = ALIGNMENT + aligned(size);
    struct block *block = size <= current->bytes && alignment <= ALIGNMENT ? take(current, bytes) : NULL;
    if (block)
        *block = (struct block){1, bytes, NULL};
    else
        current->ran_out = true;
    return block;
}

void *ivq_NRT_MemInfo_data_fast(struct block *block) { return (unsigned char *)block + ALIGNMENT; }

/* Numba takes this memory for a boxed site, and for a copy of an array that overlaps its target. */
void *ivq_NRT_Allocate(size_t size) {
    struct block *block = ivq_NRT_MemInfo_alloc_aligned(size, ALIGNMENT);
    return block ? ivq_NRT_MemInfo_data_fast(block) : NULL;
}

void ivq_NRT_Free(unsigned char *data) { give_back(current, (struct block *)(data - ALIGNMENT)); }

/* Numba reshapes only contiguous arrays, so the new strides follow from the new shape. */
int ivq_numba_attempt_nocopy_reshape(intptr_t old_axes, const intptr_t *old_shape,
                                     const intptr_t *old_strides, intptr_t axes, const intptr_t *shape,
                                     intptr_t *strides, intptr_t stride, int is_fortran) {
    (void)old_axes, (void)old_shape, (void)old_strides;
    for (intptr_t n = 0; n < axes; n++) {
        intptr_t axis = is_fortran ? n : axes - 1 - n;
        strides[axis] = stride;
        stride *= shape[axis];
    }
    return 1;
}

/* An array over memory that C owns has no block. */
void ivq_NRT_incref(struct block *block) {
    if (block) block->references++;
}

void ivq_NRT_decref(struct block *block) {
    if (block && --block->references == 0) give_back(current, block);
}
