/* Piecewise linear maps between values and normal scores; normal_scores.py makes the tables.
 *
 * x[row * columns + c] is a member's value in column c, and is mapped in place. tables[c * knots + k] is the value of
 * column c that has the score -outermost + k * 2 * outermost / (knots - 1).
 */
#include <stddef.h>

#define TILE 16 /* columns whose tables stay in the first-level cache while the members pass */

/* Values per knot beyond either end of a table. */
static inline double tail_slope(const double *table, int knots, int upper)
{
    const int span = knots > 4 ? knots / 4 : 1;
    return (upper ? table[knots - 1] - table[knots - 1 - span] : table[span] - table[0]) / span;
}

static void to_scores(const double *tables, int knots, double outermost, ptrdiff_t rows, ptrdiff_t columns, double *x)
{
    const double step = 2 * outermost / (knots - 1);
    for (ptrdiff_t first = 0; first < columns; first += TILE) {
        const int width = columns - first < TILE ? columns - first : TILE;
        const double *tile = tables + first * knots;
        for (double *row = x + first; row < x + rows * columns; row += columns) {
            /* The searches advance side by side, so none waits for its own last load. */
            int below[TILE] = {0};
            for (int left = knots - 1; left > 1; left -= left / 2)
                for (int c = 0; c < width; c++) below[c] += (tile[c * knots + below[c] + left / 2] <= row[c]) * (left / 2);
            for (int c = 0; c < width; c++) {
                const double *table = tile + c * knots, value = row[c];
                const int above = value > table[knots - 1], knot = above ? knots - 1 : below[c];
                const double slope = above || value < table[0] ? tail_slope(table, knots, above) : table[knot + 1] - table[knot];
                row[c] = slope > 0 ? (knot + (value - table[knot]) / slope) * step - outermost : 0;
            }
        }
    }
}

static void from_scores(const double *tables, int knots, double outermost, ptrdiff_t rows, ptrdiff_t columns, double *x)
{
    const double per_score = (knots - 1) / (2 * outermost);
    for (ptrdiff_t first = 0; first < columns; first += TILE)
        for (double *row = x; row < x + rows * columns; row += columns)
            for (ptrdiff_t c = first; c < first + TILE && c < columns; c++) {
                const double *table = tables + c * knots, place = (row[c] + outermost) * per_score;
                if (place >= 0 && place < knots - 1) {
                    const int knot = place;
                    row[c] = table[knot] + (place - knot) * (table[knot + 1] - table[knot]);
                } else {
                    const int knot = place > 0 ? knots - 1 : 0;
                    row[c] = table[knot] + (place - knot) * tail_slope(table, knots, knot);
                }
            }
}
