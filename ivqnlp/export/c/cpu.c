/* Which version of the hot kernels this processor can run. All give the same numbers. */
#ifdef __x86_64__
#include <cpuid.h>
#include <stdbool.h>

/* This is 0 for the portable one, and then counts the `later_cpus` of targets.py: x86-64-v3 and x86-64-v4. */
int ivq_cpu;

static bool has_all(unsigned bits, unsigned needed) { return (bits & needed) == needed; }

__attribute__((constructor)) static void choose(void) {
    enum { SAVES_AVX = 0x06, SAVES_AVX512 = 0xE6 };
    unsigned basic, extended, newer, saved, a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &basic, &d) || !__get_cpuid(0x80000001, &a, &b, &extended, &d)) return;
    if (!has_all(basic, bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C | bit_MOVBE)) return;
    if (!__get_cpuid_count(7, 0, &a, &newer, &c, &d)) return;
    /* The operating system must also save the wider registers. */
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!has_all(saved, SAVES_AVX) || !has_all(newer, bit_AVX2 | bit_BMI | bit_BMI2) ||
        !(extended & bit_LZCNT))
        return;
    unsigned avx512 = bit_AVX512F | bit_AVX512BW | bit_AVX512CD | bit_AVX512DQ | bit_AVX512VL;
    ivq_cpu = has_all(saved, SAVES_AVX512) && has_all(newer, avx512) ? 2 : 1;
}
#endif
