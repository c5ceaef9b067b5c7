/* Sparse LDL^T and finite-volume kernels for eight members that share one sparsity pattern.
 *
 * Every array of doubles holds the eight members' values of one item side by side.
 * Lanes never mix, so one member cannot spoil another.
 */
#ifndef GWDA_LANES_H
#define GWDA_LANES_H

#include <stddef.h>
#include <stdint.h>

#define LANES 8

#define PANEL_WIDTH 6
#define SOON 8 /* how many columns ahead the matrix is prefetched */

/* Up to PANEL_WIDTH adjacent columns of L with the same rows below them. The factor holds panel after panel, each
 * by rows, with 1/D on the diagonal.
 *
 * A panel is eliminated in a front: the dense lower triangle of all its rows, packed by columns. What is left of
 * that is added to its parent's front or, within a supernode, is the next panel's front as it stands. */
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

/* What the members share. */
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
 * memory runs out. A pattern with more than `limit` entries is counted and not built. */
int64_t pattern_build(Pattern *p, int32_t cells, int32_t connections, const int32_t *first,
                      const int32_t *second, const int32_t *order, int64_t limit);
void pattern_free(Pattern *p);

typedef struct {
    const char *name;

    /* out = `shared`, which has one value a cell for all members, plus the flow from the neighbours. */
    void (*net_inflow)(const Pattern *p, const double *conductance, const double *head, const double *shared,
                       double *out);

    /* Between eight rows of `cells` values and the lanes' layout. */
    void (*interleave)(size_t cells, const double *rows, double *out);
    void (*separate)(size_t cells, const double *interleaved, double *rows);

    /* Assembles diag(diagonal) + Laplacian(coupling) and factors it. */
    void (*factorize)(const Pattern *p, const double *coupling, const double *diagonal, double *factor);

    /* In place. */
    void (*solve)(const Pattern *p, const double *factor, double *x);
} Kernels;

/* The kernels that this processor can run, fastest first, ended by NULL. */
const Kernels *const *kernels_available(void);

#endif
