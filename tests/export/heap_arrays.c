/* With the linker's --wrap, each array of a kernel is a block of its own, whose edges Valgrind can watch. */
#include <stdlib.h>

struct block {
    size_t references;
    void *data;
};

struct block *__wrap_ivq_NRT_MemInfo_alloc_aligned(size_t size, unsigned alignment) {
    struct block *block = malloc(sizeof *block);
    *block = (struct block){1, NULL};
    return posix_memalign(&block->data, alignment, size ? size : 1) ? NULL : block;
}

void *__wrap_ivq_NRT_MemInfo_data_fast(struct block *block) { return block->data; }

void __wrap_ivq_NRT_decref(struct block *block) {
    if (!block || --block->references) return;
    free(block->data);
    free(block);
}
