/* The lists that the nonlinear kernels walk, and their workspace. */
#include <stdlib.h>
#include <string.h>

#include "graph.h"

static int32_t *copy_of(const int32_t *values, int64_t count, int *ok)
{
    int32_t *copy = calloc(count + 2, sizeof(int32_t));
    if (copy && values) memcpy(copy, values, count * sizeof(int32_t));
    *ok &= !!copy;
    return copy;
}

static double *lanes_for(int64_t items, int *ok)
{
    double *values = aligned_alloc(LANES * sizeof(double), (items + 1) * LANES * sizeof(double));
    *ok &= !!values;
    return values;
}

int graph_build(Graph *g, int32_t cells, int32_t connections, const int32_t *first, const int32_t *second,
                const int32_t *vertical, const Pattern *coarse, const int32_t *column, const int32_t *coarse_link)
{
    int ok = 1;
    *g = (Graph){.cells = cells, .connections = connections, .coarse = coarse};
    g->after_start = copy_of(NULL, cells, &ok), g->before_start = copy_of(NULL, cells, &ok);
    g->before_link = copy_of(NULL, connections, &ok), g->before_cell = copy_of(NULL, connections, &ok);
    g->second = copy_of(second, connections, &ok), g->vertical = copy_of(vertical, connections, &ok);
    g->column = copy_of(column, cells, &ok), g->coarse_link = copy_of(coarse_link, connections, &ok);
    g->inverse = lanes_for(cells, &ok);
    g->coarse_coupling = lanes_for(coarse->connections, &ok);
    g->coarse_factor = lanes_for(coarse->factor_length, &ok);
    g->coarse_diagonal = lanes_for(coarse->cells, &ok);
    g->coarse_rhs = lanes_for(coarse->cells, &ok);
    for (int k = 0; k < SCRATCH; k++) g->scratch[k] = lanes_for(cells, &ok);
    if (!ok) return 0;

    /* `before_start` is counted one place ahead, and filling the lists moves it back. */
    for (int32_t c = 0; c < connections; c++) g->after_start[first[c] + 1]++, g->before_start[second[c] + 2]++;
    for (int32_t i = 0; i < cells; i++) {
        g->after_start[i + 1] += g->after_start[i];
        g->before_start[i + 2] += g->before_start[i + 1];
    }
    for (int32_t c = 0; c < connections; c++) {
        const int32_t k = g->before_start[second[c] + 1]++;
        g->before_link[k] = c, g->before_cell[k] = first[c];
    }
    return 1;
}

void graph_free(Graph *g)
{
    free(g->after_start), free(g->second), free(g->vertical), free(g->before_start), free(g->before_link);
    free(g->before_cell), free(g->column), free(g->coarse_link), free(g->inverse), free(g->coarse_coupling);
    free(g->coarse_diagonal), free(g->coarse_factor), free(g->coarse_rhs);
    for (int k = 0; k < SCRATCH; k++) free(g->scratch[k]);
}
