/* The conductances, matrix and right-hand side of a linear member's step, and the copies into and out of lanes.
 *
 * lanes.h describes these functions and their arrays. dispatch.c includes this once for each vector width.
 */

TARGET static void NAMED(interleave)(size_t cells, const double *restrict rows, double *restrict out)
{
    for (size_t i = 0; i < cells; i++)
        for (size_t lane = 0; lane < LANES; lane++) out[i * LANES + lane] = rows[lane * cells + i];
}

TARGET static void NAMED(separate)(size_t cells, const double *restrict interleaved, double *restrict rows)
{
    /* Tiles of 8 x 8, so that each write fills a cache line. */
    size_t i = 0;
    for (; i + LANES <= cells; i += LANES)
        for (size_t lane = 0; lane < LANES; lane++)
            for (size_t k = 0; k < LANES; k++) rows[lane * cells + i + k] = interleaved[(i + k) * LANES + lane];
    for (; i < cells; i++)
        for (size_t lane = 0; lane < LANES; lane++) rows[lane * cells + i] = interleaved[i * LANES + lane];
}

TARGET static int NAMED(within)(int64_t cells, const double *head, double low, double high)
{
    mask outside = {0};
    for (const vector *h = (const vector *)head, *end = h + cells * PARTS; h < end; h++)
        outside |= NOT((*h >= low) & (*h <= high));
    return !ANY(outside);
}

TARGET static void NAMED(in_series)(int64_t cells, int64_t connections, const int32_t *ends, const double *halves,
                                    double *conductivity, double *conductance_)
{
    lanes *resistivity = (lanes *)conductivity, *conductance = (lanes *)conductance_;
    for (int64_t i = 0; i < cells; i++) EACH(v) resistivity[i][v] = 1 / resistivity[i][v];
    for (int64_t c = 0; c < connections; c++, ends += 2, halves += 2) {
        __builtin_prefetch(conductance + c + AHEAD, 1);
        EACH(v) conductance[c][v] = 1 / (halves[0] * resistivity[ends[0]][v] + halves[1] * resistivity[ends[1]][v]);
    }
}

TARGET static void NAMED(add_inflow)(const Pattern *p, const double *conductance_, const double *head_, double *out_)
{
    const lanes *conductance = (const lanes *)conductance_, *head = (const lanes *)head_;
    lanes *out = (lanes *)out_;
    const int32_t *first = p->first, *second = p->second;
    for (int64_t c = 0, connections = p->connections; c < connections; c++) {
        const int32_t a = first[c], b = second[c];
        __builtin_prefetch(conductance + c + AHEAD);
        EACH(v) {
            const vector flow = conductance[c][v] * (head[b][v] - head[a][v]);
            out[a][v] += flow;
            out[b][v] -= flow;
        }
    }
}

TARGET static void NAMED(begin_step)(const Pattern *p, const double *conductance, const double *shared, List fixed,
                                     const double *values, const double *before, double *head_, double *rhs_)
{
    lanes *head = (lanes *)head_, *rhs = (lanes *)rhs_;
    for (int64_t i = 0, cells = p->cells; i < cells; i++)
        EACH(v) head[i][v] = ((const lanes *)before)[i][v], rhs[i][v] = ALL(shared[i]);
    for (int64_t k = 0; k < fixed.count; k++) EACH(v) head[fixed.index[k]][v] = ALL(values[k]);
    NAMED(add_inflow)(p, conductance, head_, rhs_);
    for (int64_t k = 0; k < fixed.count; k++) EACH(v) rhs[fixed.index[k]][v] = ALL(0.0);
}

TARGET static void NAMED(fill_matrix)(const Pattern *p, const double *conductance, Spread storage, List cut,
                                      double *coupling_, double *diagonal_)
{
    lanes *coupling = memcpy(coupling_, conductance, sizeof(lanes) * p->connections), *diagonal = (lanes *)diagonal_;
    for (int64_t i = 0, cells = p->cells; i < cells; i++) EACH(v) diagonal[i][v] = SPREAD(storage, i, v);
    for (const int64_t *c = cut.index; c < cut.index + cut.count; c++) EACH(v) {
        diagonal[p->first[*c]][v] += coupling[*c][v];
        diagonal[p->second[*c]][v] += coupling[*c][v];
        coupling[*c][v] = ALL(0.0);
    }
}

static const Kernels NAMED(kernels) = {
    QUOTE(PATH), LANES, NAMED(interleave), NAMED(separate), NAMED(within), NAMED(in_series),
    NAMED(add_inflow), NAMED(begin_step), NAMED(fill_matrix), NAMED(factorize), NAMED(solve),
};
