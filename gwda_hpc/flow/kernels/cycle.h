/* Fills the multigrid's levels from a matrix, and applies its V-cycle, which smooths by Gauss-Seidel over columns.
 *
 * multigrid.h describes the levels' cells and links. dispatch.c includes this once for each vector width.
 */

#define SINGLES(array) ((singles *)(array))
#define DOUBLES(array, index, v) (((doubled *)(array))[(size_t)(index) * SINGLE_PARTS + (v)])

/* Walking down and up each column hides the order of a sweep from the processor, so we prefetch. */
#define CELLS_AHEAD 32
#define LINKS_AHEAD 64
#define IN_CACHE 12000 /* cells of a level for which that costs more than it gains */

/* A cell is stiff if storage and boundaries take less than this share of its lateral couplings.
 * A lane with only a few such cells, as in short steps of a water table, gains nothing from the coarse levels. */
#define STIFF 0.05f
#define FEW_STIFF(cells) fmin((cells) / 200, 100)

/* A sum over all cells. Taken in stretches, or single precision would lose the last terms of a million. */
#define Sum NAMED(Sum)
typedef struct {
    singles stretch, before;
} Sum;
#define ADD(sum, k, v, value) \
    do { \
        (sum).stretch[v] += (value); \
        if (!((k) & 1023)) (sum).before[v] += (sum).stretch[v], (sum).stretch[v] = (single){0}; \
    } while (0)
#define TOTAL(sum, lane) ((double)LANE((sum).before, lane) + LANE((sum).stretch, lane))

/* Cell k's inverse pivot in its column's tridiagonal block, without a subtraction (Grassmann, Taksar and Heyman,
 * 1985). `held` is its excess and its lateral couplings, and what the cell above passed on. Returns what it passes on. */
INLINE single NAMED(pivot)(const Level *l, int64_t k, int v, single held)
{
    const single inverse = SINGLES(l->inverse)[k][v] = 1 / (held + SINGLES(l->lower)[k][v]);
    return SINGLES(l->upper)[k][v] * (held * inverse);
}

/* The first level, from the mesh's order and from double precision. */
INLINE void NAMED(take_matrix)(Multigrid *m, Jacobian j, const int symmetric)
{
    const Level l = *m->level;
    const int32_t *source = m->source, *order = m->order;
    const double *const by_direction[2] = {j.upper, j.lower};
    singles *upper = SINGLES(l.upper), *lower = SINGLES(l.lower), passed = {0}, stored = {0}, stiff = {0};
#define TAKE(link, side) DOUBLES(by_direction[symmetric ? 0 : (source[link] & 1) ^ (side)], source[link] >> 1, v)
#define FETCH_LINK(link) \
    (FETCH((lanes *)j.upper, source[link] >> 1), symmetric ? (void)0 : FETCH((lanes *)j.lower, source[link] >> 1))
    for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) {
        FETCH((lanes *)j.diagonal, order[k + LOOK_AHEAD]), FETCH_LINK(k + LOOK_AHEAD);
        FETCH(upper, k + CELLS_AHEAD), FETCH(lower, k + CELLS_AHEAD);
        FETCH(SINGLES(l.excess), k + CELLS_AHEAD), FETCH(SINGLES(l.inverse), k + CELLS_AHEAD);
        doubled sideways = {0}, along = {0}, excess = DOUBLES(j.diagonal, order[k], v);
        for (int64_t c = l.later_start[k]; c < l.later_start[k + 1]; c++) {
            FETCH_LINK(l.later[c + LOOK_AHEAD].link);
            sideways += TAKE(l.later[c].link, 1);
        }
        for (int64_t c = l.earlier_start[k]; c < l.earlier_start[k + 1]; c++) {
            FETCH(upper, c + LINKS_AHEAD), FETCH(lower, c + LINKS_AHEAD);
            sideways += TAKE(c, 0), upper[c][v] = NARROWED(TAKE(c, 0));
            if (!symmetric) lower[c][v] = NARROWED(TAKE(c, 1));
        }
        if (source[k] < 0) upper[k][v] = lower[k][v] = (single){0};
        else upper[k][v] = NARROWED(TAKE(k, 0)), lower[k][v] = NARROWED(TAKE(k, 1)), along = TAKE(k, 1);
        const single least = 1e-16f * NARROWED(excess);
        if (!symmetric) {
            if (k && source[k - 1] >= 0) along += TAKE(k - 1, 0);
            excess -= along + sideways;
        }
        const single own = SINGLES(l.excess)[k][v] = LARGER(NARROWED(excess), least);
        passed[v] = NAMED(pivot)(&l, k, v, own + NARROWED(sideways) + passed[v]);
        const single absorbing = own + stored[v]; /* with what it reaches of the cells above */
        stiff[v] += COUNT(absorbing < STIFF * NARROWED(sideways));
        stored[v] = lower[k][v] * (absorbing * SINGLES(l.inverse)[k][v]);
        /* As they are, but the next column need not wait for the division. */
        if (source[k] < 0) passed[v] = stored[v] = (single){0};
    }
    m->any_stiff = 0;
    for (int lane = 0; lane < LANES; lane++) m->any_stiff |= m->stiff[lane] = symmetric || LANE(stiff, lane) > FEW_STIFF(l.cells);
#undef TAKE
#undef FETCH_LINK
}

TARGET static void NAMED(factor_columns)(const Level l)
{
    const singles *upper = SINGLES(l.upper), *lower = SINGLES(l.lower);
    for (const int32_t *column = l.column_start, *last = column + l.columns; column < last; column++) EACH_SINGLE(v) {
        single passed = {0};
        for (int64_t k = column[0]; k < column[1]; k++) {
            single held = SINGLES(l.excess)[k][v];
            for (int64_t c = l.earlier_start[k]; c < l.earlier_start[k + 1]; c++) held += upper[c][v];
            for (int64_t c = l.later_start[k]; c < l.later_start[k + 1]; c++) held += lower[l.later[c].link][v];
            passed = NAMED(pivot)(&l, k, v, held + passed);
        }
    }
}

/* The part that a link has in both directions is a conductance, and takes the weight. The rest carries water
 * downstream, and is only summed. */
TARGET static void NAMED(coarsen)(const Level fine, const Level coarse, const int symmetric)
{
    singles *excess = memset(coarse.excess, 0, sizeof(singles) * coarse.cells);
    singles *const by_direction[2] = {SINGLES(coarse.upper), SINGLES(coarse.lower)};
    for (int side = 0; side < 2 - symmetric; side++) memset(by_direction[side], 0, sizeof(singles) * coarse.links);
    for (int32_t k = 0; k < fine.cells; k++) EACH_SINGLE(v) excess[fine.coarse[k]][v] += SINGLES(fine.excess)[k][v];
    for (const Share *s = fine.share, *end = s + fine.shares; s < end; s++) EACH_SINGLE(v) {
        FETCH(SINGLES(fine.upper), s->source + LINKS_AHEAD), FETCH(SINGLES(fine.lower), s->source + LINKS_AHEAD);
        const single upper = SINGLES(fine.upper)[s->source][v], lower = SINGLES(fine.lower)[s->source][v];
        const single gain = (s->weight - 1) * -LARGER(-upper, -lower);
        const int32_t link = s->target >> 1, turned = s->target & 1;
        by_direction[turned][link][v] += upper + gain;
        if (!symmetric) by_direction[!turned][link][v] += lower + gain;
    }
}

TARGET static void NAMED(prepare)(Multigrid *m, Jacobian j)
{
    m->remembered = 0;
    if (m->symmetric) NAMED(take_matrix)(m, j, 1);
    else NAMED(take_matrix)(m, j, 0);
    for (int depth = 1; m->any_stiff && depth < m->depth; depth++) {
        NAMED(coarsen)(m->level[depth - 1], m->level[depth], m->symmetric);
        NAMED(factor_columns)(m->level[depth]);
    }
}

INLINE void NAMED(fetch_cell)(const Level *l, const singles *rhs, const singles *x, int64_t k)
{
    FETCH(rhs, k), FETCH(x, k), FETCH(SINGLES(l->inverse), k), FETCH(SINGLES(l->upper), k), FETCH(SINGLES(l->lower), k);
}

/* Gauss-Seidel by columns, from zero. What is then left of `rhs` is the pull of the later cells, which goes straight
 * to the next level. With `product`, `step` times that is first taken off `rhs`. A `far` level is prefetched. */
INLINE void NAMED(sweep_down)(const int far, const Level l, singles *restrict rhs, singles *restrict x, singles *restrict coarse_rhs,
                              const singles *product, const singles step)
{
    const singles *upper = SINGLES(l.upper), *lower = SINGLES(l.lower), *inverse = SINGLES(l.inverse);
    for (const int32_t *column = l.column_start, *last = column + l.columns; column < last; column++) EACH_SINGLE(v) {
        const int64_t top = column[0], end = column[1];
        single passed = {0}, own = {0};
        for (int64_t k = top; k < end; k++) {
            if (far) NAMED(fetch_cell)(&l, rhs, x, k + CELLS_AHEAD);
            if (far && product) FETCH(product, k + CELLS_AHEAD);
            single sum = product ? rhs[k][v] -= step[v] * product[k][v] : rhs[k][v];
            for (int64_t c = l.earlier_start[k], stop = l.earlier_start[k + 1]; c < stop; c++) {
                if (far) FETCH(lower, c + LINKS_AHEAD), FETCH(upper, c + LINKS_AHEAD);
                sum += lower[c][v] * x[l.earlier[c].cell][v];
            }
            x[k][v] = own = (sum + passed) * inverse[k][v];
            passed = lower[k][v] * own;
        }
        for (int64_t k = end - 1;;) {
            for (int64_t c = l.earlier_start[k], stop = l.earlier_start[k + 1]; coarse_rhs && c < stop; c++)
                coarse_rhs[l.earlier[c].coarse][v] += upper[c][v] * own;
            if (--k < top) break;
            x[k][v] = own = x[k][v] + upper[k][v] * inverse[k][v] * own;
        }
    }
}

/* The same backwards, with the next level's correction added to the cells that are still to come. */
INLINE void NAMED(sweep_up)(const int far, const Level l, const singles *rhs, singles *restrict x, const singles *correction,
                            Sum *rhs_by_x)
{
    const singles *upper = SINGLES(l.upper), *lower = SINGLES(l.lower), *inverse = SINGLES(l.inverse);
    Sum product = {0};
    for (const int32_t *column = l.column_start + l.columns - 1; column >= l.column_start; column--) EACH_SINGLE(v) {
        const int64_t top = column[0], end = column[1];
        single passed = {0}, own = {0};
        for (int64_t k = top; k < end; k++) {
            if (far) NAMED(fetch_cell)(&l, rhs, x, k - CELLS_AHEAD);
            if (far) FETCH(l.earlier_start, k - 128), FETCH(l.later_start, k - 128), FETCH(l.later, l.later_start[k] - 128);
            single sum = rhs[k][v];
            for (int64_t c = l.earlier_start[k], stop = l.earlier_start[k + 1]; c < stop; c++) {
                if (far) FETCH(lower, c - LINKS_AHEAD), FETCH(upper, c - LINKS_AHEAD), FETCH(l.earlier, c - 128);
                if (far) FETCH(x, l.earlier[c].cell - CELLS_AHEAD);
                single other = x[l.earlier[c].cell][v];
                if (far && correction) FETCH(correction, l.earlier[c].coarse - CELLS_AHEAD);
                if (correction) other += correction[l.earlier[c].coarse][v];
                sum += lower[c][v] * other;
            }
            for (int64_t c = l.later_start[k + 1] - 1, first = l.later_start[k]; c >= first; c--)
                sum += upper[l.later[c].link][v] * x[l.later[c].cell][v];
            x[k][v] = own = (sum + passed) * inverse[k][v];
            passed = lower[k][v] * own;
        }
        for (int64_t k = end - 1;;) {
            if (rhs_by_x) ADD(product, k, v, rhs[k][v] * own);
            if (--k < top) break;
            x[k][v] = own = x[k][v] + upper[k][v] * inverse[k][v] * own;
        }
    }
    if (rhs_by_x) *rhs_by_x = product;
}

TARGET static void NAMED(cycle)(const Multigrid *m, int depth, singles *rhs, singles *x);

INLINE void NAMED(sweep_twice)(const int far, const Multigrid *m, int depth, singles *rhs, singles *x)
{
    const Level *l = m->level + depth, *next = l + 1;
    if (!m->any_stiff) {
        NAMED(sweep_down)(far, *l, rhs, x, NULL, NULL, NULL);
        return NAMED(sweep_up)(far, *l, rhs, x, NULL, NULL);
    }
    if (!next->x) __builtin_unreachable();
    NAMED(sweep_down)(far, *l, rhs, x, memset(next->rhs, 0, sizeof(singles) * next->cells), NULL, NULL);
    NAMED(cycle)(m, depth + 1, SINGLES(next->rhs), SINGLES(next->x));
    for (int lane = 0; !depth && lane < LANES; lane++)
        for (int64_t k = 0; !m->stiff[lane] && k < next->cells; k++) next->x[k * LANES + lane] = 0;
    NAMED(sweep_up)(far, *l, rhs, x, SINGLES(next->x), NULL);
}

/* The last level has no lateral links, so one sweep solves it. */
TARGET static void NAMED(cycle)(const Multigrid *m, int depth, singles *rhs, singles *x)
{
    if (depth + 1 == m->depth) NAMED(sweep_down)(0, m->level[depth], rhs, x, NULL, NULL, NULL);
    else if (LANES > 1 && m->level[depth].cells > IN_CACHE) NAMED(sweep_twice)(1, m, depth, rhs, x);
    else NAMED(sweep_twice)(0, m, depth, rhs, x);
}

/* Into the first level's order. */
TARGET static void NAMED(gather)(const Multigrid *m, const double *values, singles *out)
{
    for (int32_t k = 0, cells = m->level->cells; k < cells; k++) EACH_SINGLE(v) {
        FETCH((const lanes *)values, m->order[k + LOOK_AHEAD]);
        out[k][v] = NARROWED(DOUBLES(values, m->order[k], v));
    }
}

TARGET static void NAMED(precondition)(Multigrid *m, const double *x, double *y)
{
    singles *given = SINGLES(m->vectors[0]), *found = SINGLES(m->vectors[1]);
    NAMED(gather)(m, x, given);
    NAMED(cycle)(m, 0, given, found);
    for (int32_t k = 0; k < m->level->cells; k++) EACH_SINGLE(v) WIDEN(found[k][v], DOUBLES(y, m->order[k], v));
}
