/* The linear water balance, and the way into and out of lanes. dispatch.c includes this once for each vector width. */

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

TARGET static void NAMED(net_inflow)(const Pattern *p, const double *conductance_, const double *head_,
                                     const double *shared, double *out_)
{
    const lanes *conductance = (const lanes *)conductance_, *head = (const lanes *)head_;
    lanes *out = (lanes *)out_;
    const int32_t *first = p->first, *second = p->second, cells = p->cells, connections = p->connections;
    for (int32_t i = 0; i < cells; i++) {
        const vector value = (vector){0} + shared[i];
        EACH(v) out[i][v] = value;
    }
    for (int32_t c = 0; c < connections; c++) {
        const int32_t a = first[c], b = second[c];
        __builtin_prefetch(conductance + c + 32);
        EACH(v) {
            const vector flow = conductance[c][v] * (head[b][v] - head[a][v]);
            out[a][v] += flow;
            out[b][v] -= flow;
        }
    }
}

static const Kernels NAMED(kernels) = {
    QUOTE(PATH), NAMED(net_inflow), NAMED(interleave), NAMED(separate), NAMED(factorize), NAMED(solve),
};
