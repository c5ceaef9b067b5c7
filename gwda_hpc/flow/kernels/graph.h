/* Kernels for nonlinear members: the cells' water balance, and an iterative solve of its Jacobian.
 *
 * A connection puts -upper at (first, second) and -lower at (second, first). flow/equations.py and
 * flow/retention.py state the same equations in NumPy.
 */
#ifndef GWDA_GRAPH_H
#define GWDA_GRAPH_H

#include "lanes.h"

#define SCRATCH 9

typedef struct {
    int32_t cells, connections;
    /* Connections are in order of their first cell, which is the lower number. */
    int32_t *after_start, *second, *vertical;

    /* The coarse level has a cell for each column; `coarse_link` is -1 inside one. */
    const Pattern *coarse;
    int32_t *column, *coarse_link;
    double stiff; /* a lane uses the coarse level if its couplings outweigh its storage by more than this */

    /* The preconditioner. */
    double *inverse, *coarse_coupling, *coarse_diagonal, *coarse_factor, *coarse_rhs;
    double uses_coarse[LANES];
    int any_coarse;

    double *scratch[SCRATCH];
} Graph;

int graph_build(Graph *g, int32_t cells, int32_t connections, const int32_t *first, const int32_t *second,
                const int32_t *vertical, const Pattern *coarse, const int32_t *column, const int32_t *coarse_link);
void graph_free(Graph *g);

typedef struct {
    double *upper, *lower, *diagonal;
} Jacobian;

enum law { STANDARD, UPSTREAM, RICHARDS };

typedef struct {
    enum law law;
    /* Four for each cell. Richards: elevation, alpha, n, m. Otherwise: bottom, thickness, its inverse,
     * and 1 if convertible plus 2 if drainable. */
    const double *constants;
    Spread pores, elastic;
    const double *link, *second_half; /* saturated conductances; for STANDARD, the half cells' resistances */
    const double *before;             /* the heads at the step's start */
    const double *inflow;             /* given in a step's first iteration, which then sets `base` */
    double per_time, *base;           /* base: the inflow and the old volume over the step's length */
} Balance;

typedef struct {
    /* Returns whether a convertible cell is dry in any lane. */
    int (*balance)(Graph *g, const Balance *b, const double *head, double *rhs, Jacobian j);
    /* `table` has `ramps` rows for each cell: conductance, level, lowest and highest head. */
    void (*add_ramps)(int64_t count, const int32_t *cells, int ramps, const double *table, Spread scale,
                      const double *head, double floor, double *rhs, double *diagonal);
    void (*add_given)(int64_t count, const int32_t *cells, const double *rate, int each_cell, Spread scale,
                      double *rhs);
    void (*update)(const Graph *g, const double *change, const double *active, const double *guard, double reach,
                   double *head, double *largest);

    void (*multiply)(const Graph *g, Jacobian j, const double *x, double *y);
    void (*prepare)(Graph *g, Jacobian j, const double *wanted);
    void (*precondition)(Graph *g, Jacobian j, const double *x, double *y);
    /* Clears `pending` for the lanes that converge. Returns the products with the matrix, and the worst residual. */
    int (*iterate)(Graph *g, Jacobian j, const double *rhs, double relative, double absolute, int most,
                   double *pending, double *solution, double *left);
} GraphKernels;

const GraphKernels *graph_kernels(const Kernels *kernels);

#endif
