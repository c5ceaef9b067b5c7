/* The lists that the nonlinear kernels walk, and their workspace. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "graph.h"

#define HUGE_PAGE (2 << 20)

static int32_t *copy_of(const int32_t *values, int64_t count, int *ok)
{
    int32_t *copy = calloc(count + 1, sizeof(int32_t));
    if (copy && values) memcpy(copy, values, count * sizeof(int32_t));
    *ok &= !!copy;
    return copy;
}

/* Cuts the arrays from `block`, as the pool in flow/solvers/lanes.py does. Returns the doubles that takes. */
static size_t lay_out(Graph *g, double *block)
{
    size_t used = 0;
#define CUT(array, items) (array = block ? block + used : NULL, used += (((size_t)(items) | 63) + 6) * LANES)
    CUT(g->inverse, g->cells);
    CUT(g->coarse_coupling, g->coarse->connections), CUT(g->coarse_factor, g->coarse->factor_length);
    CUT(g->coarse_diagonal, g->coarse->cells), CUT(g->coarse_rhs, g->coarse->cells);
    for (int k = 0; k < SCRATCH; k++) CUT(g->scratch[k], g->cells);
    return used;
}

static int allocate_values(Graph *g)
{
    const size_t bytes = (lay_out(g, NULL) * sizeof(double) | (HUGE_PAGE - 1)) + 1;
    double *block = aligned_alloc(HUGE_PAGE, bytes);
    if (!block) return 0;
#ifdef MADV_HUGEPAGE
    madvise(block, bytes, MADV_HUGEPAGE);
#endif
    lay_out(g, block);
    return 1;
}

int graph_build(Graph *g, int32_t cells, int32_t connections, const int32_t *first, const int32_t *second,
                const int32_t *vertical, const Pattern *coarse, const int32_t *column, const int32_t *coarse_link)
{
    int ok = 1;
    *g = (Graph){.cells = cells, .connections = connections, .coarse = coarse};
    g->after_start = copy_of(NULL, cells, &ok);
    g->second = copy_of(second, connections, &ok), g->vertical = copy_of(vertical, connections, &ok);
    g->column = copy_of(column, cells, &ok), g->coarse_link = copy_of(coarse_link, connections, &ok);
    if (!ok || !allocate_values(g)) return 0;

    for (int32_t c = 0; c < connections; c++) g->after_start[first[c] + 1]++;
    for (int32_t i = 0; i < cells; i++) g->after_start[i + 1] += g->after_start[i];
    return 1;
}

void graph_free(Graph *g)
{
    free(g->after_start), free(g->second), free(g->vertical), free(g->column), free(g->coarse_link);
    free(g->inverse); /* the head of the block */
}
