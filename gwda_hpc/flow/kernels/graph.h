/* The data of the kernels for nonlinear members: the cells' water balance, its Jacobian, and Newton's update.
 *
 * The members' values lie in lanes, as lanes.h describes, and in the mesh's order. A Jacobian has `diagonal` for each
 * cell, and `upper` and `lower` for each connection: that puts -upper at (first, second) and -lower at (second, first).
 * flow/stepping/equations.py and flow/retention.py state the same equations in NumPy.
 */
#ifndef GWDA_GRAPH_H
#define GWDA_GRAPH_H

#include "lanes.h"

typedef struct {
    int32_t cells, connections;
    /* Connections are in order of their first cell, which is the lower number. Those of cell i are
     * after_start[i] <= c < after_start[i + 1], and lead to the cells second[c]. */
    int32_t *after_start, *second, *vertical;
    double *relative, *slope; /* of each cell's conductance, during a sweep */
} Graph;

int graph_build(Graph *g, const Pattern *p, const int32_t *vertical, int lanes);
void graph_free(Graph *g);

#define LOOK_AHEAD 32 /* how far beyond its end a kernel may read a list, to prefetch what it names */

/* A copy of `values`, or zeros without them, followed by LOOK_AHEAD zeros. Clears `ok` when memory runs out. */
int32_t *copy_of(const int32_t *values, int64_t count, int *ok);
void *huge_pages(size_t bytes);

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

/* The limits on the update of one cell's head: a row of the table in flow/stepping/guard.py. */
typedef struct {
    double low, high, floor, base, least_depth;
} Guard;

typedef struct {
    /* Returns whether a convertible cell is dry in any lane. */
    int (*balance)(Graph *g, const Balance *b, const double *head, double *rhs, Jacobian j);
    /* `table` has `ramps` rows for each cell: conductance, level, lowest and highest head. */
    void (*add_ramps)(int64_t count, const int32_t *cells, int ramps, const double *table, Spread scale,
                      const double *head, double floor, double *rhs, double *diagonal);
    void (*add_given)(int64_t count, const int32_t *cells, const double *rate, int each_cell, Spread scale,
                      double *rhs);
    void (*update)(const Graph *g, const double *change, const double *active, const Guard *guard, double reach,
                   const double *rhs, const double *diagonal, double *head, double *largest);
    /* `head` comes with the heads of one step before `before`. */
    void (*extrapolate)(const Graph *g, const double *before, double trend, const Guard *guard, double *head);
    void (*multiply)(const Graph *g, Jacobian j, const double *x, double *y);
} GraphKernels;

#endif
