/* Compiles the numeric kernels once for each vector width, and finds those the processor has. */
#include <math.h>
#include <string.h>

#include "graph.h"

#define PATH generic
#define TARGET
#define VECTOR_BYTES 16
#include "path.h"

#ifdef __x86_64__
#define PATH avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
#include "path.h"

#define PATH avx512
#define TARGET __attribute__((target("avx512f")))
#define VECTOR_BYTES 64
#include "path.h"
#endif

const Kernels *const *kernels_available(void)
{
    static const Kernels *found[4];
    int count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) found[count++] = &kernels_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) found[count++] = &kernels_avx2;
#endif
    found[count] = &kernels_generic;
    return found;
}

const GraphKernels *graph_kernels(const Kernels *kernels)
{
#ifdef __x86_64__
    if (kernels == &kernels_avx512) return &graph_kernels_avx512;
    if (kernels == &kernels_avx2) return &graph_kernels_avx2;
#endif
    return kernels == &kernels_generic ? &graph_kernels_generic : NULL;
}
