/* Compiles the numeric kernels once for each vector width, and finds those the processor has. */
#include <string.h>

#include "notation.h"
#include "steering.h"

#define PATH scalar
#define LANES 1
#define TARGET
#define VECTOR_BYTES 8
#include "path.h"
#undef LANES

#define LANES MOST_LANES

#define PATH generic
#define TARGET
#define VECTOR_BYTES 16
#include "path.h"

#ifdef __x86_64__
#include <immintrin.h>

#define PATH avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
#include "path.h"

#define PATH avx512
#define TARGET __attribute__((target("avx512f,avx512vl,fma")))
#define VECTOR_BYTES 64
#include "path.h"
#endif

const Path *const *paths_available(void)
{
    static const Path *found[4];
    int count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512vl")) found[count++] = &path_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) found[count++] = &path_avx2;
#endif
    found[count] = &path_generic;
    return found;
}

const Path *scalar_path(void) { return &path_scalar; }
