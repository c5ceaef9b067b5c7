/* Multifrontal LDL^T (Duff and Reid, 1983) and its solves. dispatch.c includes this once for each vector width.
 *
 * lanes.h describes the panels of the factor, and the fronts in which they are made.
 * `width` and `count` are constants at each call, so the loops over them unroll and their values stay in registers.
 */
#define UPDATED 4 /* columns at a time: with PANEL_WIDTH, what 32 registers hold */
/* An ensemble's arrays outgrow the cache, so they are prefetched, by so many entries. The solves are faster without. */
#define AHEAD 64

#define UPTO(k, end) _Pragma("GCC unroll 8") for (int k = 0; k < (end); k++)
#define WITH_CONSTANT_WIDTH(panel, function, ...) \
    switch ((panel)->width) { \
    case 1: NAMED(function)(1, __VA_ARGS__); break; \
    case 2: NAMED(function)(2, __VA_ARGS__); break; \
    case 3: NAMED(function)(3, __VA_ARGS__); break; \
    case 4: NAMED(function)(4, __VA_ARGS__); break; \
    case 5: NAMED(function)(5, __VA_ARGS__); break; \
    default: NAMED(function)(PANEL_WIDTH, __VA_ARGS__); \
    }

/* Column j of a front, to be indexed by the row, from j on. */
#define COLUMN(front, size, j) ((front) + ((j) * (2 * (size) - (j) - 1) >> 1))

/* Whoever reads a front clears it for the next. */
INLINE vector NAMED(take)(vector *entry)
{
    const vector value = *entry;
    *entry = (vector){0};
    return value;
}

/* From the first columns of a front to the panel's part of the factor. */
INLINE void NAMED(divide)(const int width, const int64_t size, lanes *front, lanes *factor, lanes *pivot)
{
    EACH(v) {
        vector corner[PANEL_WIDTH][PANEL_WIDTH], undivided[PANEL_WIDTH];
        lanes *out = factor;
        UPTO(i, width) UPTO(k, i + 1) {
            vector value = NAMED(take)(&COLUMN(front, size, k)[i][v]);
            UPTO(c, k) value -= undivided[c] * corner[k][c];
            undivided[k] = value;
            if (k == i) pivot[k][v] = value;
            (*out++)[v] = corner[i][k] = k == i ? 1 / value : value * corner[k][k];
        }
        for (int64_t i = width; i < size; i++) UPTO(k, width) {
            vector value = NAMED(take)(&COLUMN(front, size, k)[i][v]);
            UPTO(c, k) value -= undivided[c] * corner[k][c];
            undivided[k] = value;
            __builtin_prefetch(out + AHEAD, 1);
            (*out++)[v] = value * corner[k][k];
        }
    }
}

/* Takes the panel off `count` columns of the rest of its front, from column j on. With `place`, the result goes
 * to those rows of the parent's front. */
INLINE void NAMED(update_columns)(const int width, const int count, const int64_t j, const int64_t height,
                                  const lanes *lower, const lanes *pivot, lanes *rest, const int32_t *place,
                                  lanes *parent, const int64_t parent_size)
{
    lanes *source[UPDATED], *target[UPDATED];
    UPTO(c, count) {
        source[c] = COLUMN(rest, height, j + c);
        target[c] = place ? COLUMN(parent, parent_size, place[j + c]) : NULL;
    }
    EACH(v) {
        vector weight[UPDATED][PANEL_WIDTH];
        UPTO(c, count) UPTO(k, width) weight[c][k] = lower[(j + c) * width + k][v] * pivot[k][v];
#define UPDATE_ROW(i, columns) \
    do { \
        vector sum[UPDATED]; \
        const int64_t row = (i), to = place ? place[row] : 0; \
        if (place) UPTO(c, columns) sum[c] = NAMED(take)(&source[c][row][v]) + target[c][to][v]; \
        else UPTO(c, columns) sum[c] = source[c][row][v]; \
        UPTO(k, width) UPTO(c, columns) sum[c] -= lower[row * width + k][v] * weight[c][k]; \
        UPTO(c, columns) (place ? target[c][to] : source[c][row])[v] = sum[c]; \
    } while (0)
        UPTO(r, count) UPDATE_ROW(j + r, r + 1);
        for (int64_t i = j + count; i < height; i++) UPDATE_ROW(i, count);
#undef UPDATE_ROW
    }
}

INLINE void NAMED(update_rest)(const int width, const int64_t height, const lanes *lower, const lanes *pivot,
                               lanes *rest, const int32_t *place, lanes *parent, const int64_t parent_size)
{
    int64_t j = 0;
    for (; j + UPDATED <= height; j += UPDATED)
        NAMED(update_columns)(width, UPDATED, j, height, lower, pivot, rest, place, parent, parent_size);
    for (; j < height; j++) NAMED(update_columns)(width, 1, j, height, lower, pivot, rest, place, parent, parent_size);
}

INLINE void NAMED(eliminate)(const int width, const Pattern *p, const Panel *panel, lanes *factor)
{
    const int64_t height = panel->size - width;
    const int32_t *place = p->row_in_parent + panel->rows + width;
    lanes *fronts = (lanes *)p->fronts, *front = fronts + panel->front, pivot[PANEL_WIDTH];
    lanes *rest = front + panel_length(width, panel->size), *lower = factor + panel_length(width, width);
    NAMED(divide)(width, panel->size, front, factor, pivot);
    if (panel->parent_size) {
        if (!place) __builtin_unreachable();
        NAMED(update_rest)(width, height, lower, pivot, rest, place, fronts + panel->parent_front, panel->parent_size);
    } else if (width == PANEL_WIDTH) {
        NAMED(update_rest)(width, height, lower, pivot, rest, NULL, NULL, 0);
    }
}

TARGET static void NAMED(factorize)(const Pattern *p, const double *coupling_, const double *diagonal_, double *factor_)
{
    const lanes *coupling = (const lanes *)coupling_, *diagonal = (const lanes *)diagonal_;
    const int32_t *link_start = p->link_start, *cell_at = p->cell_at;
    lanes *factor = (lanes *)factor_;
    for (const Panel *panel = p->panels, *end = panel + p->panel_count; panel < end; panel++) {
        const int64_t size = panel->size, width = panel->width;
        lanes *front = (lanes *)p->fronts + panel->front;
        for (int64_t k = 0; k < width; k++, link_start++, cell_at++) {
            lanes *column = COLUMN(front, size, k), sum;
            __builtin_prefetch(diagonal + cell_at[SOON]);
            EACH(v) sum[v] = column[k][v] + diagonal[*cell_at][v];
            for (const Link *link = p->links + link_start[0], *last = p->links + link_start[1]; link < last; link++) {
                const Link to = *link;
                __builtin_prefetch(coupling + link[2 * SOON].connection);
                EACH(v) {
                    const vector value = coupling[to.connection][v];
                    column[to.row][v] -= value;
                    COLUMN(front, size, to.row)[to.row][v] += value;
                    sum[v] += value;
                }
            }
            EACH(v) column[k][v] = sum[v];
        }
        WITH_CONSTANT_WIDTH(panel, eliminate, p, panel, factor);
        factor += panel_length(width, size);
    }
}

INLINE void NAMED(forward)(const int width, const int64_t size, const int32_t *cell, const lanes *factor, lanes *x)
{
    lanes known[PANEL_WIDTH];
    UPTO(i, width) {
        vector *own = x[cell[i]];
        EACH(v) {
            known[i][v] = own[v];
            UPTO(k, i) known[i][v] -= factor[k][v] * known[k][v];
            own[v] = known[i][v] * factor[i][v];
        }
        factor += i + 1;
    }
    for (int64_t i = width; i < size; i++, factor += width) {
        vector *target = x[cell[i]];
        EACH(v) {
            vector sum = target[v];
            UPTO(k, width) sum -= factor[k][v] * known[k][v];
            target[v] = sum;
        }
    }
}

/* `factor` is the end of the panel's part. */
INLINE void NAMED(backward)(const int width, const int64_t size, const int32_t *cell, const lanes *factor, lanes *x)
{
    lanes sum[PANEL_WIDTH];
    UPTO(k, width) EACH(v) sum[k][v] = x[cell[k]][v];
    for (int64_t i = size - 1; i >= width; i--) {
        const vector *known = x[cell[i]];
        factor -= width;
        UPTO(k, width) EACH(v) sum[k][v] -= factor[k][v] * known[v];
    }
    UPTO(from_last, width) {
        const int i = width - 1 - from_last;
        factor -= i + 1;
        UPTO(k, i) EACH(v) sum[k][v] -= factor[k][v] * sum[i][v];
        EACH(v) x[cell[i]][v] = sum[i][v];
    }
}

TARGET static void NAMED(solve)(const Pattern *p, const double *factor_, double *x)
{
    const lanes *factor = (const lanes *)factor_;
    const Panel *panel = p->panels, *first = panel, *end = first + p->panel_count;
    const int32_t *cell = p->cell;
    for (; panel < end; panel++) {
        WITH_CONSTANT_WIDTH(panel, forward, panel->size, cell + panel->rows, factor, (lanes *)x);
        factor += panel_length(panel->width, panel->size);
    }
    while (panel-- > first) {
        WITH_CONSTANT_WIDTH(panel, backward, panel->size, cell + panel->rows, factor, (lanes *)x);
        factor -= panel_length(panel->width, panel->size);
    }
}
