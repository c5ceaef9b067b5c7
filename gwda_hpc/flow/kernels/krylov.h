/* Conjugate gradients and BiCGStab around the V-cycle. dispatch.c includes this once for each vector width.
 *
 * `rhs` and `solution` are doubles in the mesh's order. The work vectors are floats in the order of the first level;
 * see multigrid.h. Each lane has its own scalars, and takes steps of zero once it has converged, so it does not depend
 * on the others. */

/* Cell k's part of y = A x, for ascending k. Each link's flow is formed once, so rounding neither makes nor loses
 * water. Returns the cell's part of x . A x, if A is symmetric. */
INLINE single NAMED(product_at)(const Level *l, const int symmetric, int64_t k, int v, const singles *x, singles *y)
{
    const singles *upper = SINGLES(l->upper), *lower = SINGLES(l->lower);
    const single own = x[k][v];
    FETCH(upper, k + CELLS_AHEAD), FETCH(SINGLES(l->excess), k + CELLS_AHEAD);
    if (!symmetric) FETCH(lower, k + CELLS_AHEAD);
    single sum = SINGLES(l->excess)[k][v] * own, energy = sum * own;
#define FLOW(link, other) \
    do { \
        const single rise = own - x[other][v]; \
        const single flow = symmetric ? upper[link][v] * rise : upper[link][v] * own - lower[link][v] * x[other][v]; \
        sum += flow, y[other][v] -= flow, energy += flow * rise; \
    } while (0)
    for (int64_t c = l->earlier_start[k], stop = l->earlier_start[k + 1]; c < stop; c++) {
        FETCH(upper, c + LINKS_AHEAD);
        if (!symmetric) FETCH(lower, c + LINKS_AHEAD);
        FLOW(c, l->earlier[c].cell);
    }
    if (k) FLOW(k - 1, k - 1);
#undef FLOW
    y[k][v] = sum;
    return energy;
}

/* Sets p to the best combination of the remembered solutions (Fischer, 1998), and q to its product with the matrix.
 * Sets `size` to the guess's largest value. */
TARGET static void NAMED(guess)(Multigrid *m, const singles *rhs, singles *p, singles *q, singles size)
{
    const Level l = *m->level;
    const singles *known[REMEMBERED];
    Sum along[REMEMBERED] = {0}, energy = {0};
    singles weight[REMEMBERED], largest = {0};
    UPTO(i, REMEMBERED) known[i] = SINGLES(m->memory[i < m->remembered ? i : 0]);
    for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) UPTO(i, REMEMBERED) ADD(along[i], k, v, known[i][k][v] * rhs[k][v]);
    for (int lane = 0; lane < LANES; lane++) {
        double products[REMEMBERED], weights[REMEMBERED];
        UPTO(i, REMEMBERED) products[i] = TOTAL(along[i], lane);
        project(m->remembered, m->energy[lane], products, weights);
        UPTO(i, REMEMBERED) LANE(weight[i], lane) = weights[i];
    }
    for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) {
        single sum = {0};
        UPTO(i, REMEMBERED) sum += weight[i][v] * known[i][k][v];
        p[k][v] = sum, largest[v] = LARGER(largest[v], SIZE(sum));
        ADD(energy, k, v, NAMED(product_at)(&l, 1, k, v, p, q));
    }
    for (int lane = 0; lane < LANES; lane++) m->energy[lane][0][0] -= TOTAL(energy, lane);
    memcpy(size, largest, sizeof largest);
}

/* One solve in single precision, added to `solution`. Leaves in `error` an estimate of what it has missed. */
TARGET static void NAMED(gradient_pass)(Multigrid *m, const double *rhs, Accuracy accuracy, const int is_first,
                                        double *solution, double *goal, double *error, Outcome *outcome)
{
    const Level l = *m->level, *next = m->level + 1;
    singles *r = SINGLES(m->vectors[0]), *z = SINGLES(m->vectors[1]), *p = SINGLES(m->vectors[2]);
    singles *q = SINGLES(m->vectors[3]), *x = SINGLES(is_first ? m->memory[REMEMBERED - 1] : m->vectors[4]);
    singles alpha = {0}, beta = {0}, guessed = {0};
    double rho[LANES] = {0};
    Moves moves[LANES] = {0};
    int going[LANES], any = 1, steps = 0; /* the last step, alpha p, is still to be added to x and taken off r */
    Sum given = {0}, r_by_z, absorbed = {0};

    for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) {
        FETCH((const lanes *)rhs, m->order[k + LOOK_AHEAD]);
        r[k][v] = NARROWED(DOUBLES(rhs, m->order[k], v));
        ADD(given, k, v, SIZE(r[k][v]));
    }
    if (is_first && m->remembered) NAMED(guess)(m, r, p, q, guessed), steps++;
    for (int lane = 0; lane < LANES; lane++) going[lane] = outcome->pending[lane] != 0, LANE(alpha, lane) = 1;
    for (int cycles = 0; any; cycles++, steps++) {
        singles *coarse_rhs = m->depth > 1 ? memset(next->rhs, 0, sizeof(singles) * next->cells) : NULL;
        if (steps) NAMED(sweep_down)(1, l, r, z, coarse_rhs, q, alpha);
        else NAMED(sweep_down)(1, l, r, z, coarse_rhs, NULL, NULL);
        if (coarse_rhs) NAMED(cycle)(m, 1, coarse_rhs, SINGLES(next->x));
        NAMED(sweep_up)(1, l, r, z, SINGLES(next->x), &r_by_z);
        for (int lane = 0; lane < LANES; lane++) {
            LANE(beta, lane) = quotient(going[lane], TOTAL(r_by_z, lane), rho[lane]);
            rho[lane] = TOTAL(r_by_z, lane);
        }

        Sum energy = {0};
        singles size = {0};
        for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) {
            if (steps) x[k][v] = (steps > 1 ? x[k][v] : (single){0}) + alpha[v] * p[k][v];
            p[k][v] = cycles ? z[k][v] + beta[v] * p[k][v] : z[k][v];
            size[v] = LARGER(size[v], SIZE(p[k][v]));
            ADD(energy, k, v, NAMED(product_at)(&l, 1, k, v, p, q));
        }
        any = 0;
        for (int lane = 0; lane < LANES; lane++) {
            LANE(alpha, lane) = quotient(going[lane], rho[lane], TOTAL(energy, lane));
            if (!going[lane]) continue;
            const double move = LANE(alpha, lane) * LANE(size, lane) + 0 * rho[lane]; /* keeps a NaN */
            if (is_first && !cycles) goal[lane] = goal_of(accuracy, fmax(move, LANE(guessed, lane)));
            if (is_first) m->energy[lane][0][0] = (steps ? m->energy[lane][0][0] : 0) + LANE(alpha, lane) * rho[lane];
            error[lane] = error_after(&moves[lane], move);
            going[lane] = ++outcome->cycles[lane] < accuracy.most_cycles && isfinite(error[lane]) &&
                          error[lane] > fmax(goal[lane], ATTAINABLE * fmax(moves[lane].largest, LANE(guessed, lane)));
            any |= going[lane];
        }
    }

    singles size = {0};
    for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) {
        FETCH((lanes *)solution, m->order[k + LOOK_AHEAD]);
        const single found = x[k][v] = (steps > 1 ? x[k][v] : (single){0}) + alpha[v] * p[k][v];
        doubled change;
        WIDEN(found, change);
        if (!is_first) change += DOUBLES(solution, m->order[k], v);
        DOUBLES(solution, m->order[k], v) = change;
        size[v] = LARGER(size[v], SIZE(found));
        ADD(absorbed, k, v, SINGLES(l.excess)[k][v] * SIZE(found));
    }
    /* Storage and boundaries absorb the net of `rhs`. Where its terms mostly cancel, their rounding counts for more. */
    for (int lane = 0; lane < LANES; lane++)
        if (outcome->pending[lane] && LANE(size, lane) > 0)
            error[lane] += FLT_EPSILON * LANE(size, lane) * (8 + TOTAL(given, lane) / TOTAL(absorbed, lane));
    if (is_first) {
        memmove(m->memory + 1, m->memory, (REMEMBERED - 1) * sizeof(float *));
        m->memory[0] = (float *)x, m->remembered += m->remembered < REMEMBERED;
    }
}

/* Where single precision is not enough, further passes work on the residual, which is formed in double. */
TARGET static void NAMED(conjugate_gradients)(Multigrid *m, const Pattern *p, Jacobian j, const double *rhs,
                                              Accuracy accuracy, double *solution, Outcome *outcome)
{
    double goal[LANES] = {0}, error[LANES] = {0}, given_up[LANES] = {0};
    for (int pass = 0, any = 1; any; pass++) {
        if (pass) {
            for (int64_t i = 0; i < (int64_t)p->cells * LANES; i++) m->residual[i] = rhs[i] - j.diagonal[i] * solution[i];
            NAMED(add_inflow)(p, j.upper, solution, m->residual);
        }
        NAMED(gradient_pass)(m, pass ? m->residual : rhs, accuracy, !pass, solution, goal, error, outcome);
        any = 0;
        for (int lane = 0; lane < LANES; lane++) {
            if (!outcome->pending[lane]) continue;
            const int met = error[lane] <= goal[lane];
            given_up[lane] = !met && !(isfinite(error[lane]) && outcome->cycles[lane] < accuracy.most_cycles);
            if (met || given_up[lane]) outcome->pending[lane] = 0, outcome->error = fmax(outcome->error, error[lane]);
            else any = 1;
        }
    }
    memcpy(outcome->pending, given_up, sizeof given_up);
}

INLINE void NAMED(add_wired)(const Wires w, int32_t cells, const singles *x, singles *y)
{
    singles *node = memset(w.node, 0, sizeof(singles) * w.nodes);
    for (int64_t k = 0; k < w.count; k++) {
        const singles *from = w.source[k] < cells ? x + w.source[k] : node + (w.source[k] - cells);
        singles *to = w.target[k] < cells ? y + w.target[k] : node + (w.target[k] - cells);
        EACH_SINGLE(v) (*to)[v] += SINGLES(w.weight)[k][v] * (*from)[v];
    }
}

/* y = M^-1 A x */
TARGET static void NAMED(operate)(Multigrid *m, const singles *x, singles *y)
{
    const Level l = *m->level;
    singles *product = SINGLES(m->vectors[6]);
    for (int64_t k = 0; k < l.cells; k++) EACH_SINGLE(v) NAMED(product_at)(&l, 0, k, v, x, product);
    if (m->wires.count) NAMED(add_wired)(m->wires, l.cells, x, product);
    NAMED(cycle)(m, 0, product, y);
}

/* After a cycle: stops the lanes whose residual is small enough, or lost. Returns whether any go on. */
INLINE int NAMED(judge)(const singles size, const Sum *checksum, const double *goal, int most, int *going, Outcome *outcome)
{
    int any = 0;
    outcome->error = 0;
    for (int lane = 0; lane < LANES; lane++) {
        if (!going[lane]) continue;
        const double left = LANE(size, lane) + 0 * TOTAL(*checksum, lane); /* a sum keeps a NaN, a maximum does not */
        if (left <= goal[lane]) outcome->pending[lane] = 0;
        const double cycles = ++outcome->cycles[lane];
        any |= going[lane] = cycles < most && left * doubt(cycles) > goal[lane] && isfinite(left);
        outcome->error = fmax(outcome->error, left);
    }
    return any;
}

/* Preconditioned from the left, so the residual is a head, and a dry cell counts as much as a wet one.
 * That last residual is itself a good correction, and is added at the end. Newton's method makes up for the rounding. */
TARGET static void NAMED(bicgstab)(Multigrid *m, const double *rhs, Accuracy accuracy, double *solution, Outcome *outcome)
{
    singles *x = SINGLES(m->vectors[0]), *shadow = SINGLES(m->vectors[1]), *r = SINGLES(m->vectors[2]);
    singles *p = SINGLES(m->vectors[3]), *ap = SINGLES(m->vectors[4]), *ar = SINGLES(m->vectors[5]);
    const int64_t cells = m->level->cells;
    singles size = {0}, alpha = {0}, omega = {0}, beta = {0};
    double goal[LANES];
    int going[LANES], rounds = 0;
    Sum rho = {0};

    NAMED(gather)(m, rhs, r);
    NAMED(cycle)(m, 0, r, shadow);
    for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) {
        size[v] = LARGER(size[v], SIZE(shadow[k][v]));
        ADD(rho, k, v, shadow[k][v] * shadow[k][v]);
    }
    for (int lane = 0; lane < LANES; lane++) {
        goal[lane] = fmax(goal_of(accuracy, LANE(size, lane)), ATTAINABLE * LANE(size, lane));
        going[lane] = outcome->pending[lane] != 0;
    }
    /* In the first round the direction and the residual are the shadow itself, and the solution is zero. */
    const singles *direction = shadow, *residual = shadow;
    while (NAMED(judge)(size, &rho, goal, accuracy.most_cycles, going, outcome)) {
        if (rounds) {
            for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) p[k][v] = r[k][v] + beta[v] * (direction[k][v] - omega[v] * ap[k][v]);
            direction = p;
        }
        Sum along = {0}, overlap = {0}, length = {0}, next = {0};
        NAMED(operate)(m, direction, ap);
        for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) ADD(along, k, v, shadow[k][v] * ap[k][v]);
        for (int lane = 0; lane < LANES; lane++)
            LANE(alpha, lane) = quotient(going[lane], TOTAL(rho, lane), TOTAL(along, lane)), LANE(size, lane) = 0;
        for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) {
            x[k][v] = (rounds ? x[k][v] : (single){0}) + alpha[v] * direction[k][v];
            r[k][v] = residual[k][v] - alpha[v] * ap[k][v];
            size[v] = LARGER(size[v], SIZE(r[k][v]));
        }
        residual = r, rounds++;
        if (!NAMED(judge)(size, &along, goal, accuracy.most_cycles, going, outcome)) break;

        NAMED(operate)(m, r, ar);
        for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) {
            ADD(overlap, k, v, ar[k][v] * r[k][v]);
            ADD(length, k, v, ar[k][v] * ar[k][v]);
        }
        for (int lane = 0; lane < LANES; lane++)
            LANE(omega, lane) = quotient(going[lane], TOTAL(overlap, lane), TOTAL(length, lane)), LANE(size, lane) = 0;
        for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) {
            x[k][v] += omega[v] * r[k][v];
            r[k][v] -= omega[v] * ar[k][v];
            size[v] = LARGER(size[v], SIZE(r[k][v]));
            ADD(next, k, v, shadow[k][v] * r[k][v]);
        }
        for (int lane = 0; lane < LANES; lane++)
            LANE(beta, lane) = quotient(going[lane], TOTAL(next, lane) * LANE(alpha, lane), TOTAL(rho, lane) * LANE(omega, lane));
        rho = next;
    }
    for (int64_t k = 0; k < cells; k++) EACH_SINGLE(v) {
        FETCH((lanes *)solution, m->order[k + LOOK_AHEAD]);
        WIDEN((rounds ? x[k][v] : (single){0}) + residual[k][v], DOUBLES(solution, m->order[k], v));
    }
}

static const MultigridKernels NAMED(multigrid_kernels) = {
    NAMED(prepare), NAMED(precondition), NAMED(conjugate_gradients), NAMED(bicgstab),
};
