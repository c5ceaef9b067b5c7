/* The data of the linear kernels: the members' lanes, the sparsity pattern that they share, and their LDL^T factors.
 *
 * An item is a cell, a connection or an entry of the factor. An array of the members' values holds those of one item
 * side by side, each member in its own lane: eight lanes, or one on the scalar path.
 *
 *     array[item * lanes + member]        | item 0: m0 m1 ... m7 | item 1: m0 m1 ... m7 | ...
 *
 * So one vector instruction does the same for several members. Lanes never mix, so one member cannot spoil another.
 * Indices, and values that all members share, are stored once and have no lanes.
 */
#ifndef GWDA_LANES_H
#define GWDA_LANES_H

#include <stddef.h>
#include <stdint.h>

#define MOST_LANES 8

#define PANEL_WIDTH 6
#define SOON 8 /* how many columns ahead the matrix is prefetched */

/* Up to PANEL_WIDTH adjacent columns of L with the same rows below them. The factor holds panel after panel, each
 * by rows, with 1/D on the diagonal.
 *
 * A panel is eliminated in a front: the dense lower triangle of all its rows, packed by columns. What is left of
 * that is added to its parent's front or, within a supernode, is the next panel's front as it stands.
 *
 * The order of the items, for a width of 3 and a size of 5:
 *
 *     in the factor        in the front
 *      0                    0
 *      1  2                 1  5
 *      3  4  5              2  6  9
 *      6  7  8              3  7 10 12        12 to 14 are what is left
 *      9 10 11              4  8 11 13 14
 */
typedef struct {
    int32_t width, size; /* size: its rows, its own columns' first */
    int32_t rows;        /* where they begin in `cell` and `row_in_parent` */
    int32_t parent_size; /* zero if nothing is passed on */
    int64_t front, parent_front; /* where they begin in `fronts` */
} Panel;

static inline int64_t panel_length(int64_t width, int64_t size) { return width * (2 * size - width + 1) / 2; }

/* A connection, in the column of whichever of its cells is eliminated first. `row` is the other's in that panel. */
typedef struct {
    int32_t connection, row;
} Link;

/* The sparsity pattern that the members share, and the structure of its factor.
 *
 * The matrix is kept as a value for each cell and one for each connection c, which joins first[c] and second[c].
 * These, and all vectors, stay in the mesh's order. Only the columns of L are in the order of elimination:
 *
 *     cell_at[j]                       the cell of column j
 *     links[link_start[j]] onward      its connections to later columns, up to link_start[j + 1]
 *     cell[panel.rows + r]             the cell of a panel's row r
 *     row_in_parent[panel.rows + r]    that row's number in the parent's front, for r >= panel.width
 */
typedef struct {
    int32_t cells, connections;
    int32_t *first, *second; /* the two cells of each connection */

    int32_t panel_count;
    Panel *panels;
    int32_t *cell, *row_in_parent;
    int32_t *cell_at, *link_start; /* by column */
    Link *links;

    int64_t factor_length, fronts_length;
    double *fronts; /* all zero between factorizations */
} Pattern;

/* `order` is a fill-reducing order of the cells. Returns the number of entries of L, or -1 when
 * memory runs out. A pattern with more than `limit` entries is counted and not built. Without an
 * order, it has only the connections. */
int64_t pattern_build(Pattern *p, int32_t cells, int32_t connections, const int32_t *first,
                      const int32_t *second, const int32_t *order, int64_t limit);
void pattern_free(Pattern *p);

/* Values that the members may share: one for each item, or one in each lane. */
typedef struct {
    const double *values;
    int each_lane;
} Spread;

/* Some cells, or some connections. */
typedef struct {
    const int64_t *index;
    int64_t count;
} List;

typedef struct {
    const char *name;
    int lanes;

    /* Between the members' rows of `cells` values and the lanes' layout. */
    void (*interleave)(size_t cells, const double *rows, double *out);
    void (*separate)(size_t cells, const double *interleaved, double *rows);

    /* False for a NaN too. */
    int (*within)(int64_t cells, const double *head, double low, double high);

    /* For each connection, `ends` has its two cells, and `halves` their resistances at a conductivity of one.
     * Overwrites `conductivity`. */
    void (*in_series)(int64_t cells, int64_t connections, const int32_t *ends, const double *halves,
                      double *conductivity, double *conductance);

    /* Adds the flow from each cell's neighbours to `out`. */
    void (*add_inflow)(const Pattern *p, const double *conductance, const double *head, double *out);

    /* These two are as in LinearSolver, in flow/solvers/base.py. */
    void (*begin_step)(const Pattern *p, const double *conductance, const double *shared, List fixed,
                       const double *values, const double *before, double *head, double *rhs);
    void (*fill_matrix)(const Pattern *p, const double *conductance, Spread storage, List cut, double *coupling,
                        double *diagonal);

    /* Assembles diag(diagonal) + Laplacian(coupling) and factors it. */
    void (*factorize)(const Pattern *p, const double *coupling, const double *diagonal, double *factor);

    /* In place. */
    void (*solve)(const Pattern *p, const double *factor, double *x);
} Kernels;

#endif
