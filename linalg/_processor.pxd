# What the kernels ask of the processor beyond plain C. Where a compiler lacks these extensions, they do nothing.
cdef extern from *:
    """
    #ifdef __GNUC__
    #if defined(__aarch64__) && !defined(__clang__)
    #define REGIP_LANE_BYTES 16  /* one NEON register: GCC would keep a longer vector in memory, and clang takes two */
    #else
    #define REGIP_LANE_BYTES 32
    #endif
    typedef double regip_lanes __attribute__((vector_size(REGIP_LANE_BYTES), aligned(8), may_alias));
    typedef double regip_wide_lanes __attribute__((vector_size(2 * REGIP_LANE_BYTES), aligned(8), may_alias));
    #define regip_prefetch(base, offset) __builtin_prefetch((const void*)((size_t)(base) + (offset)))
    #undef CYTHON_INLINE  /* many inline functions are fast only where their arguments are constants */
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #else
    typedef double regip_lanes, regip_wide_lanes;
    #define regip_prefetch(base, offset) ((void)0)
    #endif
    #define REGIP_LANES ((int)(sizeof(regip_lanes) / sizeof(double)))
    #define REGIP_ZERO ((regip_lanes){0})
    #define REGIP_WIDE_ZERO ((regip_wide_lanes){0})

    #if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
    #define REGIP_AVX2 __attribute__((target_clones("arch=x86-64-v3", "default")))
    #elif defined(__x86_64__) && defined(__GLIBC__) && (__GNUC__ >= 8 || __clang_major__ >= 15)  /* 14 miscompiles it */
    #define REGIP_AVX2 __attribute__((target_clones("fma", "default")))
    #endif
    #ifdef REGIP_AVX2
    #define REGIP_AVX512 __attribute__((target_clones("avx512f", "default")))
    #define regip_has_wide_lanes() __builtin_cpu_supports("avx512f")
    #else
    #define REGIP_AVX2
    #define REGIP_AVX512
    #define regip_has_wide_lanes() 0
    #endif
    """
    # Several numbers in one register, at any address. Cython takes them for one, and passes the arithmetic on to C.
    ctypedef double Lanes "regip_lanes"
    ctypedef long double WideLanes "regip_wide_lanes"  # twice as many
    const Lanes ZERO "REGIP_ZERO"
    const WideLanes WIDE_ZERO "REGIP_WIDE_ZERO"
    enum:
        LANES "REGIP_LANES"

    # The `void` of a function that is compiled a second time, for AVX2 or for AVX-512, with all that is `inline` in it.
    # The loader picks the version that the processor can run, so one wheel serves every machine.
    ctypedef void Vectorized "REGIP_AVX2 void"
    ctypedef void WidelyVectorized "REGIP_AVX512 void"
    bint has_wide_lanes "regip_has_wide_lanes"() noexcept nogil

    # Any address may be prefetched, even one past the end.
    void prefetch "regip_prefetch"(const void* base, Py_ssize_t offset) noexcept nogil
