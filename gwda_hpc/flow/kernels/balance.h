/* The cells' water balance and its Jacobian, the boundaries' terms, and Newton's update of the heads.
 *
 * graph.h describes these functions and their arrays. dispatch.c includes this once for each vector width.
 */
#define FLOOR 1e-8           /* as in flow/stepping/equations.py */
#define NEAR_SATURATION 1e-3 /* as in flow/retention.py */
#define LEAST_YIELD 1e-12
#define ROUNDING 1e-6
#define KEPT 0.3 /* as in flow/stepping/guard.py */
#define GAINED 4.0

typedef struct {
    vector volume, capacity, relative, slope;
} NAMED(Wetness);

INLINE NAMED(Wetness) NAMED(water_table)(const enum law law, const double *constant, vector pores, vector elastic, vector head)
{
    const int kind = constant[3];
    const vector depth = head - constant[0], one = ALL(1.0), zero = {0};
    if (!kind) return (NAMED(Wetness)){elastic * (depth - constant[1] / 2), elastic, one, zero};
    const vector raw = depth * constant[2];
    vector share = MIN(MAX(raw, zero), one), slope = ONLY((raw > 0) & (raw < 1), ALL(constant[2]));
    if (law == UPSTREAM) {
        const double steeper = 1 / (1 - ROUNDING);
        const vector nearer = MIN(share, 1 - share), corner = MIN(nearer, ALL(ROUNDING));
        const vector rounded = (nearer - corner) * steeper + corner * corner * (0.5 * steeper / ROUNDING);
        share = WHERE(share < 0.5, rounded, 1 - rounded), slope = corner * (constant[2] * (steeper / ROUNDING));
    }
    const vector filled = kind & 2 ? share : one, drainable = kind & 2 ? pores : zero;
    return (NAMED(Wetness)){
        filled * (drainable + elastic * (depth - filled * (constant[1] / 2))),
        drainable * (slope + LEAST_YIELD * constant[2]) + elastic * filled,
        kind & 1 ? share : one, kind & 1 ? slope : zero,
    };
}

INLINE NAMED(Wetness) NAMED(van_genuchten)(const double *constant, vector pores, vector elastic, vector head)
{
    const double alpha = constant[1], n = constant[2], m = constant[3];
    const vector pressure = head - constant[0], one = ALL(1.0), zero = {0};
    const mask drained = (mask)(pressure < 0);
    const NAMED(Wetness) full = {pores + elastic * pressure, elastic, one, zero};
    if (!ANY(drained)) return full;

    const vector suction = -alpha * pressure, u = MIN(MAX(suction, ALL(NEAR_SATURATION)), ALL(1e12));
    const vector x = NAMED(exp)(n * NAMED(log)(u)), root = NAMED(exp)(-m / 2 * NAMED(log)(1 + x));
    const vector both = 1 / (u * (1 + x)), per_u = both * (1 + x), saturation = root * root;
    const vector connected = 1 - saturation * x * per_u, relative = root * connected * connected;
    const vector rate = alpha * (n - 1) * x * both;
    const vector relative_slope = rate * (relative / 2 + 2 * saturation * root * connected * per_u);

    const mask near = (mask)(suction < NEAR_SATURATION);
    const vector towards = suction * per_u;
    return (NAMED(Wetness)){
        WHERE(drained, pores * WHERE(near, 1 - (1 - saturation) * towards, saturation), full.volume),
        WHERE(drained, pores * WHERE(near, (1 - saturation) * alpha * per_u, rate * saturation), full.capacity),
        WHERE(drained, WHERE(near, 1 - (1 - relative) * towards, relative), one),
        ONLY(drained, WHERE(near, (1 - relative) * alpha * per_u, relative_slope)),
    };
}

INLINE NAMED(Wetness) NAMED(wetness)(const enum law law, const Balance *b, int32_t i, int v, vector head)
{
    const vector pores = SPREAD(b->pores, i, v), elastic = SPREAD(b->elastic, i, v);
    return law == RICHARDS ? NAMED(van_genuchten)(b->constants + 4 * i, pores, elastic, head)
                           : NAMED(water_table)(law, b->constants + 4 * i, pores, elastic, head);
}

/* One sweep from the last cell down, so that a connection's second cell is ready when its first is reached. */
INLINE int NAMED(sweep)(const enum law law, Graph *g, const Balance b, const lanes *head, lanes *rhs, Jacobian j)
{
    lanes *upper = (lanes *)j.upper, *lower = (lanes *)j.lower, *diagonal = (lanes *)j.diagonal;
    lanes *relative = (lanes *)g->relative, *slope = (lanes *)g->slope, *base = (lanes *)b.base;
    const lanes *link = (const lanes *)b.link, *second_half = (const lanes *)b.second_half;
    const lanes *before = (const lanes *)b.before;
    const int32_t *start = g->after_start, *second = g->second, *vertical = g->vertical;
    mask dry = {0};
    for (int32_t i = g->cells - 1; i >= 0; i--) EACH(v) {
        const vector h = head[i][v];
        const NAMED(Wetness) wet = NAMED(wetness)(law, &b, i, v, h);
        if (b.inflow) {
            const vector volume = before == head ? wet.volume : NAMED(wetness)(law, &b, i, v, before[i][v]).volume;
            base[i][v] = volume * b.per_time + b.inflow[i];
        }
        vector net = base[i][v] - wet.volume * b.per_time, own = wet.capacity * b.per_time;
        relative[i][v] = wet.relative;
        if (law == STANDARD) dry |= (mask)(wet.relative == 0);
        else slope[i][v] = wet.slope;

        for (int32_t c = start[i], end = start[i + 1]; c < end; c++) {
            const int32_t k = second[c];
            FETCH(link, c - 48);
            const vector rise = head[k][v] - h;
            vector conductance, by_second, by_first;
            if (law == STANDARD) {
                const vector a = vertical[c] ? ALL(1.0) : wet.relative, z = vertical[c] ? ALL(1.0) : relative[k][v];
                by_second = by_first = conductance = a * z / (link[c][v] * z + second_half[c][v] * a);
            } else if (law == UPSTREAM && vertical[c]) {
                by_second = by_first = conductance = link[c][v];
            } else {
                const mask from_second = (mask)(rise >= 0);
                const vector share = WHERE(from_second, relative[k][v], wet.relative);
                const vector floored = link[c][v] * MAX(share, ALL(FLOOR)), pull = link[c][v] * rise;
                conductance = link[c][v] * share;
                by_second = floored + ONLY(from_second, pull * slope[k][v]);
                by_first = floored - ONLY(NOT(from_second), pull * wet.slope);
            }
            net += conductance * rise, rhs[k][v] -= conductance * rise;
            own += by_first, diagonal[k][v] += by_second;
            upper[c][v] = by_second, lower[c][v] = by_first;
        }
        rhs[i][v] = net, diagonal[i][v] = own;
    }
    return ANY(dry);
}

TARGET static int NAMED(balance)(Graph *g, const Balance *b, const double *head, double *rhs, Jacobian j)
{
    switch (b->law) { /* so that each sweep is compiled for a constant */
    case STANDARD: return NAMED(sweep)(STANDARD, g, *b, (const lanes *)head, (lanes *)rhs, j);
    case UPSTREAM: return NAMED(sweep)(UPSTREAM, g, *b, (const lanes *)head, (lanes *)rhs, j);
    default: return NAMED(sweep)(RICHARDS, g, *b, (const lanes *)head, (lanes *)rhs, j);
    }
}

TARGET static void NAMED(add_ramps)(int64_t count, const int32_t *cells, int ramps, const double *table,
                                    Spread scale, const double *head, double floor, double *rhs, double *diagonal)
{
    for (int64_t k = 0; k < count; k++) EACH(v) {
        const vector h = ((const lanes *)head)[cells[k]][v], factor = scale.values ? SPREAD(scale, k, v) : ALL(1.0);
        vector rate = {0}, slope = {0};
        for (const double *ramp = table + 4 * ramps * k; ramp < table + 4 * ramps * (k + 1); ramp += 4) {
            const vector clipped = MIN(MAX(h, ALL(ramp[2])), ALL(ramp[3]));
            rate += ramp[0] * (ramp[1] - clipped);
            slope += ONLY(clipped == h, ALL(ramp[0])) + floor * ramp[0];
        }
        ((lanes *)rhs)[cells[k]][v] += factor * rate;
        ((lanes *)diagonal)[cells[k]][v] += factor * slope;
    }
}

TARGET static void NAMED(add_given)(int64_t count, const int32_t *cells, const double *rate, int each_cell,
                                    Spread scale, double *rhs)
{
    for (int64_t k = 0; k < count; k++)
        EACH(v) ((lanes *)rhs)[cells[k]][v] += rate[each_cell * k] * (scale.values ? SPREAD(scale, k, v) : ALL(1.0));
}

TARGET static void NAMED(update)(const Graph *g, const double *change, const double *active, const Guard *guard,
                                 double reach, const double *rhs, const double *diagonal, double *head_, double *largest)
{
    lanes *head = (lanes *)head_, most = {0}, sum = {0};
    const vector zero = {0};
    for (int32_t i = 0; i < g->cells; i++) EACH(v) {
        const Guard cell = guard[i];
        const vector h = head[i][v], wanted = ((const lanes *)change)[i][v];
        vector step = MIN(MAX(wanted, ALL(-reach)), ALL(reach));
        if (cell.least_depth > 0) {
            const vector depth = h - cell.base, least = ALL(cell.least_depth);
            step = MIN(step, MAX(-depth, zero) + GAINED * MAX(depth, least));
            if (ANY(step < (KEPT - 1) * depth)) {
                const vector own = ((const lanes *)rhs)[i][v] / ((const lanes *)diagonal)[i][v];
                const vector sunk = -MAX(depth, zero) - GAINED * MAX(-depth, least);
                step = MAX(step, WHERE((depth > 0) & NOT(own < -2 * depth), (KEPT - 1) * depth, sunk));
            }
        }
        vector moved = h + step;
        moved = WHERE((h < cell.low) & (moved > cell.low), ALL(cell.low), moved);
        moved = WHERE((h > cell.high) & (moved < cell.high), ALL(cell.high), moved);
        head[i][v] = WHERE(((const vector *)active)[v] != 0, MAX(moved, MIN(h, ALL(cell.floor))), h);
        most[v] = MAX(most[v], ABS(wanted)), sum[v] += wanted;
    }
    EACH(v) ((vector *)largest)[v] = most[v] + 0 * sum[v]; /* the sum keeps a NaN */
}

TARGET static void NAMED(extrapolate)(const Graph *g, const double *before, double trend, const Guard *guard, double *head_)
{
    lanes *head = (lanes *)head_;
    for (int32_t i = 0; i < g->cells; i++) EACH(v) {
        const vector old = ((const lanes *)before)[i][v], guess = old + trend * (old - head[i][v]);
        const double base = guard[i].base;
        head[i][v] = guard[i].least_depth > 0 ? MAX(guess, MIN(old, base + KEPT * (old - base))) : guess;
    }
}

TARGET static void NAMED(multiply)(const Graph *g, Jacobian j, const double *x_, double *y_)
{
    const lanes *upper = (lanes *)j.upper, *lower = (lanes *)j.lower, *diagonal = (lanes *)j.diagonal;
    const lanes *x = (const lanes *)x_;
    lanes *y = memset(y_, 0, sizeof(lanes) * g->cells);
    const int32_t *after = g->after_start, *second = g->second;
    for (int64_t i = 0, cells = g->cells; i < cells; i++) EACH(v) {
        const vector own = x[i][v];
        vector sum = y[i][v] + diagonal[i][v] * own;
        for (int64_t c = after[i], end = after[i + 1]; c < end; c++) {
            sum -= upper[c][v] * x[second[c]][v];
            y[second[c]][v] -= lower[c][v] * own;
        }
        y[i][v] = sum;
    }
}

static const GraphKernels NAMED(graph_kernels) = {
    NAMED(balance), NAMED(add_ramps), NAMED(add_given), NAMED(update), NAMED(extrapolate), NAMED(multiply),
};
