/* Builds the Multigrid of multigrid.h: each level's lists and workspace. Also pairs columns, for the coarsening. */
#include <stdlib.h>
#include <string.h>

#include "multigrid.h"

int multigrid_add_level(Multigrid *m, int32_t columns, const int32_t *column_start, int32_t lateral,
                        const int32_t *earlier, const int32_t *later, const int32_t *coarse, int32_t shares,
                        const int32_t *share_source, const int32_t *share_target, const float *share_weight)
{
    const int32_t cells = column_start[columns];
    int ok = 1;
    Level *l = m->level + m->depth++;
    *l = (Level){.cells = cells, .links = cells + lateral, .columns = columns, .shares = shares};
    l->column_start = copy_of(column_start, columns + 1, &ok), l->coarse = copy_of(coarse, cells, &ok);
    l->earlier_start = copy_of(NULL, cells + 1, &ok), l->later_start = copy_of(NULL, cells + 2, &ok);
    l->earlier = calloc(l->links, sizeof(Earlier)), l->later = calloc(lateral + LOOK_AHEAD, sizeof(Later));
    l->share = calloc(shares + 1, sizeof(Share));
    if (!(ok && l->earlier && l->later && l->share)) return 0;

    l->earlier_start[0] = cells;
    for (int32_t c = 0; c < lateral; c++) l->earlier_start[later[c] + 1]++, l->later_start[earlier[c] + 2]++;
    for (int32_t k = 0; k < cells; k++)
        l->earlier_start[k + 1] += l->earlier_start[k], l->later_start[k + 2] += l->later_start[k + 1];
    for (int32_t c = 0; c < lateral; c++) {
        l->earlier[cells + c] = (Earlier){earlier[c], coarse[earlier[c]]};
        l->later[l->later_start[earlier[c] + 1]++] = (Later){later[c], cells + c};
    }
    for (int32_t s = 0; s < shares; s++) l->share[s] = (Share){share_source[s], share_target[s], share_weight[s]};
    return 1;
}

/* Cuts the arrays from `block`, as the pool in flow/solvers/lanes.py does. Returns the bytes that takes. */
static size_t lay_out(Multigrid *m, char *block)
{
    size_t used = 0;
#define CUT(array, items) \
    (array = block ? (void *)(block + used) : NULL, used += ((sizeof *array * m->lanes * (size_t)(items)) | 4095) + 1 + 5 * 64)
    for (Level *l = m->level; l < m->level + m->depth; l++) {
        CUT(l->upper, l->links), CUT(l->excess, l->cells), CUT(l->inverse, l->cells);
        if (m->symmetric) l->lower = l->upper;
        else CUT(l->lower, l->links);
        if (l > m->level) CUT(l->rhs, l->cells), CUT(l->x, l->cells);
    }
    for (int k = 0; k < VECTORS; k++) CUT(m->vectors[k], m->level->cells);
    memcpy(m->memory, m->vectors + VECTORS - REMEMBERED, sizeof m->memory);
    if (m->symmetric) CUT(m->residual, m->level->cells);
    return used;
}

int multigrid_finish(Multigrid *m, const int32_t *order, const int32_t *source)
{
    int ok = 1;
    m->order = copy_of(order, m->level->cells, &ok), m->source = copy_of(source, m->level->links, &ok);
    if (!ok || !(m->block = huge_pages(lay_out(m, NULL)))) return 0;
    lay_out(m, m->block);
    return 1;
}

int multigrid_wire(Multigrid *m, int32_t count, int32_t nodes, const int32_t *source, const int32_t *target,
                   const double *weight)
{
    Wires *w = &m->wires;
    const size_t weights = (size_t)count * m->lanes, values = weights + (size_t)nodes * m->lanes;
    if (!w->weight || count != w->count || nodes != w->nodes) {
        free(w->weight), *w = (Wires){0};
        float *block = aligned_alloc(64, (4 * (values + 2 * (size_t)count) | 63) + 1);
        if (!block) return 0;
        *w = (Wires){count, nodes, (int32_t *)(block + values), (int32_t *)(block + values) + count, block, block + weights};
    }
    memcpy(w->source, source, count * sizeof *source), memcpy(w->target, target, count * sizeof *target);
    for (size_t k = 0; k < weights; k++) w->weight[k] = weight[k];
    return 1;
}

void multigrid_free(Multigrid *m)
{
    for (Level *l = m->level; l < m->level + m->depth; l++) {
        free(l->column_start), free(l->earlier_start), free(l->later_start), free(l->coarse);
        free(l->earlier), free(l->later), free(l->share);
    }
    free(m->order), free(m->source), free(m->block), free(m->wires.weight);
}

int32_t pair_up(int32_t nodes, const int32_t *start, const int32_t *neighbour, const double *preference, int32_t *group)
{
    int32_t groups = 0;
    memset(group, -1, nodes * sizeof(int32_t));
    for (int32_t i = 0; i < nodes; i++) {
        if (group[i] >= 0) continue;
        int32_t partner = i;
        double most = 0;
        for (int32_t c = start[i]; c < start[i + 1]; c++)
            if (group[neighbour[c]] < 0 && preference[c] > most) most = preference[c] * (1 + 1e-6), partner = neighbour[c];
        group[i] = group[partner] = groups++;
    }
    return groups;
}
