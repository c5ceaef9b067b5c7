/* The sparse LDL^T and the linear water balance. dispatch.c includes this once for each vector width. */
#define EACH_COLUMN(c) _Pragma("GCC unroll 4") for (int c = 0; c < count; c++)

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

/* Takes `count` columns of a run off the column that is being built in `work`.
 * `count` is a constant at each call, so the weights stay in registers. */
INLINE void
NAMED(eliminate)(const int count, const int32_t *column_end, const int32_t height, const int32_t *rows,
                 const lanes *lower, const lanes *pivot, lanes *work)
{
    const lanes *entries[4];
    lanes weight[4];
    EACH_COLUMN(c) {
        entries[c] = lower + column_end[c] - height;
        EACH(v) weight[c][v] = entries[c][0][v] * pivot[c][v];
    }
    for (int32_t i = 0; i < height; i++) {
        vector *target = work[rows[i]];
        EACH(v) {
            vector sum = target[v];
            EACH_COLUMN(c) sum -= entries[c][i][v] * weight[c][v];
            target[v] = sum;
        }
    }
}

/* Left-looking. The diagonal of the factor holds D while columns are built, and 1/D afterwards. */
TARGET static void NAMED(factorize)(const Pattern *p, const double *coupling_, const double *diagonal_,
                                    double *factor, double *work_)
{
    const lanes *coupling = (const lanes *)coupling_, *diagonal = (const lanes *)diagonal_;
    lanes *pivot = (lanes *)factor, *lower = pivot + p->cells, *work = (lanes *)work_;
    const int32_t cells = p->cells, *start = p->start, *row = p->row;
    const vector zero = {0};

    memset(work, 0, sizeof(lanes) * cells);
    for (int32_t j = 0; j < cells; j++) EACH(v) pivot[j][v] = diagonal[p->cell_at[j]][v];

    for (int32_t j = 0; j < cells; j++) {
        const int32_t cell = p->cell_at[j];
        for (int32_t k = p->link_start[j]; k < p->link_start[j + 1]; k++) {
            const int32_t c = p->link[k], i = p->column_of[p->first[c] == cell ? p->second[c] : p->first[c]];
            EACH(v) {
                work[i][v] -= coupling[c][v];
                pivot[i][v] += coupling[c][v];
                pivot[j][v] += coupling[c][v];
            }
        }
        for (int32_t r = p->run_start[j]; r < p->run_start[j + 1]; r++) {
            const struct run run = p->runs[r];
            const int32_t *rows = row + start[run.column + 1] - run.height, end = run.column + run.count;
            int32_t k = run.column;
            for (; k + 4 <= end; k += 4) NAMED(eliminate)(4, start + k + 1, run.height, rows, lower, pivot + k, work);
            switch (end - k) {
            case 3: NAMED(eliminate)(3, start + k + 1, run.height, rows, lower, pivot + k, work); break;
            case 2: NAMED(eliminate)(2, start + k + 1, run.height, rows, lower, pivot + k, work); break;
            case 1: NAMED(eliminate)(1, start + k + 1, run.height, rows, lower, pivot + k, work); break;
            }
        }
        lanes inverse;
        EACH(v) {
            pivot[j][v] += work[j][v];
            inverse[v] = 1.0 / pivot[j][v];
        }
        for (int32_t k = start[j], end = start[j + 1]; k < end; k++) {
            vector *source = work[row[k]];
            EACH(v) {
                lower[k][v] = source[v] * inverse[v];
                source[v] = zero;
            }
        }
    }
    for (int32_t j = 0; j < cells; j++) EACH(v) pivot[j][v] = 1.0 / pivot[j][v];
}

TARGET static void NAMED(solve)(const Pattern *p, const double *factor, const double *rhs_, double *solution_,
                                double *work_)
{
    const lanes *inverse = (const lanes *)factor, *lower = inverse + p->cells, *rhs = (const lanes *)rhs_;
    lanes *solution = (lanes *)solution_, *x = (lanes *)work_;
    const int32_t cells = p->cells, *start = p->start, *row = p->row, *cell_at = p->cell_at;

    for (int32_t j = 0; j < cells; j++) EACH(v) x[j][v] = rhs[cell_at[j]][v];

    for (int32_t j = 0; j < cells; j++) {
        lanes known;
        EACH(v) {
            known[v] = x[j][v];
            x[j][v] = known[v] * inverse[j][v];
        }
        for (int32_t k = start[j], end = start[j + 1]; k < end; k++) {
            vector *target = x[row[k]];
            /* An ensemble's factors outgrow the cache, so this sweep waits for memory. */
            __builtin_prefetch(lower + k + 32);
            EACH(v) target[v] -= lower[k][v] * known[v];
        }
    }

    for (int32_t j = cells - 1; j >= 0; j--) {
        /* Two sums hide the latency of the multiply-add. */
        lanes even, odd = {0};
        EACH(v) even[v] = x[j][v];
        const int32_t top = start[j];
        int32_t k = start[j + 1] - 1;
        for (; k > top; k -= 2) {
            const vector *a = x[row[k]], *b = x[row[k - 1]];
            EACH(v) {
                even[v] -= lower[k][v] * a[v];
                odd[v] -= lower[k - 1][v] * b[v];
            }
        }
        if (k == top) EACH(v) even[v] -= lower[k][v] * x[row[k]][v];
        EACH(v) solution[cell_at[j]][v] = x[j][v] = even[v] + odd[v];
    }
}

static const Kernels NAMED(kernels) = {
    QUOTE(PATH), NAMED(net_inflow), NAMED(interleave), NAMED(separate), NAMED(factorize), NAMED(solve),
};
