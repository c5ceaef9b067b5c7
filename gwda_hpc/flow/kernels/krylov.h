/* BiCGStab with a two-level preconditioner, each lane with its own scalars. Included once for each vector width.
 *
 * These sweeps wait for memory. So a cell passes its terms on to later cells, which reads the connections once and
 * in order, where fetching them from earlier cells would read each layer's connections twice. */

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

/* The coarse matrix is the symmetric part of the Galerkin product, with the same column sums. */
TARGET static void NAMED(prepare_coarse)(Graph *g, Jacobian j)
{
    const lanes *upper = (lanes *)j.upper, *lower = (lanes *)j.lower, *diagonal = (lanes *)j.diagonal;
    lanes *coupling = memset(g->coarse_coupling, 0, sizeof(lanes) * g->coarse->connections);
    lanes *excess = memset(g->coarse_diagonal, 0, sizeof(lanes) * g->coarse->cells);
    lanes *column_sum = memcpy(g->scratch[8], diagonal, sizeof(lanes) * g->cells);
    for (int32_t i = 0; i < g->cells; i++) EACH(v) {
        vector left = column_sum[i][v];
        for (int32_t c = g->after_start[i]; c < g->after_start[i + 1]; c++) {
            left -= lower[c][v], column_sum[g->second[c]][v] -= upper[c][v];
            if (g->coarse_link[c] >= 0) coupling[g->coarse_link[c]][v] += (upper[c][v] + lower[c][v]) / 2;
        }
        excess[g->column[i]][v] += MAX(left, 1e-15 * diagonal[i][v]);
    }
    NAMED(factorize)(g->coarse, g->coarse_coupling, g->coarse_diagonal, g->coarse_factor);
}

/* ILU(0) that changes only the diagonal, which is all of it where no three cells touch each other. */
TARGET static void NAMED(prepare)(Graph *g, Jacobian j, const double *wanted)
{
    const lanes *upper = (lanes *)j.upper, *lower = (lanes *)j.lower, *diagonal = (lanes *)j.diagonal;
    lanes *inverse = memcpy(g->inverse, diagonal, sizeof(lanes) * g->cells), excess = {0}, sideways = {0};
    const int32_t *after = g->after_start, *second = g->second, *vertical = g->vertical;
    for (int64_t i = 0, cells = g->cells; i < cells; i++) EACH(v) {
        const vector own = inverse[i][v] = 1 / inverse[i][v];
        vector left = diagonal[i][v];
        for (int64_t c = after[i], end = after[i + 1]; c < end; c++) {
            const vector a = upper[c][v], b = lower[c][v];
            FETCH(upper, c + 40), FETCH(lower, c + 40);
            inverse[second[c]][v] -= a * b * own;
            left -= a + b;
            if (!vertical[c]) sideways[v] += a + b;
        }
        excess[v] += left;
    }
    g->any_coarse = 0;
    EACH(v) {
        const mask stiff = (mask)(sideways[v] > g->stiff * excess[v]) & (mask)(((const vector *)wanted)[v] != 0);
        ((vector *)g->uses_coarse)[v] = ONLY(stiff, ALL(1.0));
        g->any_coarse |= ANY(stiff);
    }
    if (g->any_coarse) NAMED(prepare_coarse)(g, j);
}

/* y = ILU^-1 (rhs - A x), or without `rhs` ILU^-1 A x. The product rides on the forward sweep. */
INLINE void NAMED(smooth)(const Graph *g, Jacobian j, const lanes *rhs, const lanes *x, lanes *y)
{
    const lanes *upper = (lanes *)j.upper, *lower = (lanes *)j.lower, *diagonal = (lanes *)j.diagonal;
    const lanes *inverse = (lanes *)g->inverse;
    const int32_t *after = g->after_start, *second = g->second;
    const int64_t cells = g->cells;
    const double sign = rhs ? -1 : 1;
    if (rhs) memcpy(y, rhs, sizeof(lanes) * cells);
    else memset(y, 0, sizeof(lanes) * cells);
    for (int64_t i = 0; i < cells; i++) EACH(v) {
        const int64_t first = after[i], end = after[i + 1];
        vector sum = y[i][v];
        FETCH(inverse, i + 16);
        if (x) {
            FETCH(diagonal, i + 16);
            vector product = diagonal[i][v] * x[i][v];
            for (int64_t c = first; c < end; c++) FETCH(upper, c + 40), product -= upper[c][v] * x[second[c]][v];
            sum += sign * product;
        }
        vector passed = y[i][v] = sum * inverse[i][v];
        if (x) passed -= sign * x[i][v];
        for (int64_t c = first; c < end; c++) FETCH(lower, c + 40), y[second[c]][v] += lower[c][v] * passed;
    }
    for (int64_t i = cells - 1; i >= 0; i--) EACH(v) {
        vector sum = {0};
        FETCH(inverse, i - 16), FETCH(y, i - 16);
        for (int64_t c = after[i + 1] - 1, first = after[i]; c >= first; c--)
            FETCH(upper, c - 40), sum += upper[c][v] * y[second[c]][v];
        y[i][v] += sum * inverse[i][v];
    }
}

TARGET static void NAMED(precondition)(Graph *g, Jacobian j, const double *rhs_, double *y_)
{
    const lanes *rhs = (const lanes *)rhs_;
    lanes *y = (lanes *)y_, *guess = (lanes *)g->scratch[7];
    if (!g->any_coarse) return NAMED(smooth)(g, j, rhs, NULL, y);
    lanes *coarse = memset(g->coarse_rhs, 0, sizeof(lanes) * g->coarse->cells);
    const int32_t *column = g->column, cells = g->cells;
    for (int32_t i = 0; i < cells; i++) EACH(v) coarse[column[i]][v] += rhs[i][v];
    NAMED(solve)(g->coarse, g->coarse_factor, g->coarse_rhs);
    for (int32_t i = 0; i < cells; i++) EACH(v) guess[i][v] = ONLY(((vector *)g->uses_coarse)[v] != 0, coarse[column[i]][v]);
    NAMED(smooth)(g, j, rhs, guess, y);
    for (int32_t i = 0; i < cells; i++) EACH(v) y[i][v] += guess[i][v];
}

/* The preconditioned matrix. */
TARGET static void NAMED(operate)(Graph *g, Jacobian j, const lanes *x, lanes *y)
{
    if (!g->any_coarse) return NAMED(smooth)(g, j, NULL, x, y);
    NAMED(multiply)(g, j, (const double *)x, g->scratch[8]);
    NAMED(precondition)(g, j, g->scratch[8], (double *)y);
}

/* Takes off `active` the lanes whose residual is small enough. Returns whether any are left. */
INLINE int NAMED(judge)(const lanes size, const lanes goal, mask *active, double *pending)
{
    int any = 0;
    EACH(v) {
        const mask met = active[v] & (mask)(size[v] <= goal[v]);
        ((vector *)pending)[v] = ONLY(~met, ((vector *)pending)[v]);
        active[v] &= ~met & (mask)(size[v] < INFINITY);
        any |= ANY(active[v]);
    }
    return any;
}

/* Preconditioned from the left, so the residual is a head, and a dry cell counts as much as a wet one.
 * That last residual is itself a good correction, and is added at the end. */
TARGET static int NAMED(iterate)(Graph *g, Jacobian j, const double *rhs, double relative, double absolute, int most,
                                 double *pending, double *solution, double *left)
{
    lanes *x = (lanes *)solution, *shadow = (lanes *)g->scratch[2], *r = (lanes *)g->scratch[3];
    lanes *p = (lanes *)g->scratch[4], *ap = (lanes *)g->scratch[5], *ar = (lanes *)g->scratch[6];
    const int32_t cells = g->cells;
    lanes rho = {0}, size = {0}, goal, alpha, omega, beta;
    mask active[PARTS];
    int products = 0;

    NAMED(precondition)(g, j, rhs, (double *)shadow);
    for (int32_t i = 0; i < cells; i++) EACH(v) rho[v] += shadow[i][v] * shadow[i][v], size[v] = MAX(size[v], ABS(shadow[i][v]));
    EACH(v) {
        size[v] += 0 * rho[v]; /* keeps a NaN */
        goal[v] = MAX(relative * size[v], ALL(absolute));
        active[v] = (mask)(((vector *)pending)[v] != 0);
    }
    /* In the first round the direction and the residual are the shadow itself, and the solution is zero. */
    const lanes *direction = shadow, *residual = shadow;
    while (NAMED(judge)(size, goal, active, pending) && products < most) {
        if (products) {
            const lanes *old = direction;
            for (int32_t i = 0; i < cells; i++) EACH(v) p[i][v] = r[i][v] + beta[v] * (old[i][v] - omega[v] * ap[i][v]);
            direction = p;
        }
        lanes along = {0}, overlap = {0}, length = {0}, next = {0};
        NAMED(operate)(g, j, direction, ap);
        for (int32_t i = 0; i < cells; i++) EACH(v) along[v] += shadow[i][v] * ap[i][v];
        EACH(v) alpha[v] = ONLY(active[v] & (mask)(along[v] != 0), rho[v] / along[v]), size[v] = ALL(0.0);
        for (int32_t i = 0; i < cells; i++) EACH(v) {
            x[i][v] = (products ? x[i][v] : ALL(0.0)) + alpha[v] * direction[i][v];
            r[i][v] = residual[i][v] - alpha[v] * ap[i][v];
            size[v] = MAX(size[v], ABS(r[i][v]));
        }
        residual = r, products++;
        if (!NAMED(judge)(size, goal, active, pending)) break;

        NAMED(operate)(g, j, r, ar);
        for (int32_t i = 0; i < cells; i++) EACH(v) overlap[v] += ar[i][v] * r[i][v], length[v] += ar[i][v] * ar[i][v];
        EACH(v) omega[v] = ONLY(active[v] & (mask)(length[v] > 0), overlap[v] / length[v]), size[v] = ALL(0.0);
        for (int32_t i = 0; i < cells; i++) EACH(v) {
            x[i][v] += omega[v] * r[i][v];
            r[i][v] -= omega[v] * ar[i][v];
            size[v] = MAX(size[v], ABS(r[i][v])), next[v] += shadow[i][v] * r[i][v];
        }
        EACH(v) {
            beta[v] = ONLY(active[v] & (mask)(rho[v] * omega[v] != 0), next[v] * alpha[v] / (rho[v] * omega[v]));
            size[v] += 0 * (rho[v] = next[v]);
        }
        products++;
    }
    for (int32_t i = 0; i < cells; i++) EACH(v) x[i][v] = (products ? x[i][v] : ALL(0.0)) + residual[i][v];
    *left = 0;
    for (int lane = 0; lane < LANES; lane++) *left = fmax(*left, ((double *)size)[lane]);
    return products;
}

static const GraphKernels NAMED(graph_kernels) = {
    NAMED(balance), NAMED(add_ramps), NAMED(add_given), NAMED(update),
    NAMED(multiply), NAMED(prepare), NAMED(precondition), NAMED(iterate),
};
