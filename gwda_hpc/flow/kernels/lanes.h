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

/* What the members share. A "column" is a cell's place in the elimination order. */
typedef struct {
    int32_t cells, connections;
    int32_t *first, *second; /* the two cells of each connection */
    int32_t *cell_at;        /* the cell of each column */
    int32_t *column_of;      /* the column of each cell */

    /* L below its diagonal, by columns, rows ascending. */
    int32_t *start, *row;

    /* For each column, the connections that put an entry of the matrix below its diagonal. */
    int32_t *link_start, *link;

    /* For each column j, the runs of earlier columns that have an entry in row j. The columns of a
     * run are adjacent and have the same rows from j down, so they update j in one pass. */
    int32_t *run_start;
    struct run {
        int32_t column, count, height; /* height: entries from row j to the column's end */
    } *runs;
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

    /* Assembles diag(diagonal) + Laplacian(coupling) and factors it. `factor` receives 1/D, then L.
     * `work` holds one value for each cell. */
    void (*factorize)(const Pattern *p, const double *coupling, const double *diagonal, double *factor,
                      double *work);

    void (*solve)(const Pattern *p, const double *factor, const double *rhs, double *solution, double *work);
} Kernels;

/* The kernels that this processor can run, fastest first, ended by NULL. */
const Kernels *const *kernels_available(void);

#endif
