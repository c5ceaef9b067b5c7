/* Builds the Graph of graph.h, with its workspace. Also has the allocators that the multigrid shares. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "graph.h"

#define HUGE_PAGE (2 << 20)

int32_t *copy_of(const int32_t *values, int64_t count, int *ok)
{
    int32_t *copy = calloc(count + LOOK_AHEAD, sizeof(int32_t));
    if (copy && values) memcpy(copy, values, count * sizeof(int32_t));
    *ok &= !!copy;
    return copy;
}

void *huge_pages(size_t bytes)
{
    bytes = (bytes | (HUGE_PAGE - 1)) + 1;
    void *block = aligned_alloc(HUGE_PAGE, bytes);
#ifdef MADV_HUGEPAGE
    if (block) madvise(block, bytes, MADV_HUGEPAGE);
#endif
    return block;
}

int graph_build(Graph *g, const Pattern *p, const int32_t *vertical, int lanes)
{
    int ok = 1;
    const size_t each = (((size_t)p->cells | 63) + 6) * lanes;
    *g = (Graph){.cells = p->cells, .connections = p->connections};
    g->after_start = copy_of(NULL, p->cells, &ok);
    g->second = copy_of(p->second, p->connections, &ok), g->vertical = copy_of(vertical, p->connections, &ok);
    if (!ok || !(g->relative = huge_pages(2 * each * sizeof(double)))) return 0;
    g->slope = g->relative + each;

    for (int32_t c = 0; c < p->connections; c++) g->after_start[p->first[c] + 1]++;
    for (int32_t i = 0; i < p->cells; i++) g->after_start[i + 1] += g->after_start[i];
    return 1;
}

void graph_free(Graph *g) { free(g->after_start), free(g->second), free(g->vertical), free(g->relative); }
