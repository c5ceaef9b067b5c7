/* The data of the multigrid, which works in single precision, and of the Krylov methods that it preconditions.
 *
 * flow/solvers/hierarchy.py chooses the levels, which all members share. The first is the mesh, renumbered; each of
 * the others joins the columns of the one before, and keeps the layers apart. On each, a column's cells lie together,
 * from the top down. The members' values lie in lanes, as lanes.h describes.
 *
 * A link puts -upper at (earlier cell, later cell) and -lower at (later, earlier). In place of the diagonal we keep
 * its excess over the rest of its matrix column, which is what storage and boundaries add. Nothing is then ever
 * subtracted, so single precision loses neither a small storage nor an aquitard beside a large coupling.
 */
#ifndef GWDA_MULTIGRID_H
#define GWDA_MULTIGRID_H

#include "graph.h"

#define MOST_LEVELS 48
#define REMEMBERED 2
#define VECTORS (5 + REMEMBERED)

/* A lateral link as its two cells see it. */
typedef struct {
    int32_t cell, coarse;
} Earlier;
typedef struct {
    int32_t cell, link;
} Later;

/* What a link adds to one of the next level. `target` is twice that link, plus one if it runs the other way. */
typedef struct {
    int32_t source, target;
    float weight;
} Share;

/* One level. Link k joins cell k to the one below it, and is zero at a column's foot. The lateral links follow, in
 * the order of their later cell. With two columns, and the cells in brackets:
 *
 *     [0]--5--[3]      column_start  = 0 3 5           links 2 and 4 are zero
 *      |0      |3      earlier_start = 5 5 5 5 6 7
 *     [1]--6--[4]      later_start   = 0 1 2 2 2 2
 *      |1
 *     [2]
 *
 * Column j has the cells column_start[j] <= k < column_start[j + 1]. Cell k has the lateral links
 * earlier_start[k] <= c < earlier_start[k + 1] to earlier cells, and the entries of `later` from later_start[k] up to
 * later_start[k + 1] to later ones. It lies in the cell coarse[k] of the next level.
 *
 * `upper` and `lower` go by link, and are one array if the matrix is symmetric. The other values go by cell: `inverse`
 * has the inverse pivots of the columns' tridiagonal blocks. The first level has no `rhs` and `x` of its own.
 */
typedef struct {
    int32_t cells, links, columns, shares;
    int32_t *column_start, *earlier_start, *later_start, *coarse;
    Earlier *earlier; /* by link */
    Later *later;
    Share *share;
    float *upper, *lower, *excess, *inverse, *rhs, *x;
} Level;

/* The entries of a Jacobian beyond its pattern, as flow/wiring.py describes them. Only the Krylov method sees them.
 * Cells have the numbers of the first level. One block, which begins at `weight`, holds all the arrays. */
typedef struct {
    int32_t count, nodes;
    int32_t *source, *target;
    float *weight, *node;
} Wires;

typedef struct {
    int lanes, symmetric, depth;
    Wires wires;
    Level level[MOST_LEVELS];
    int32_t *order;  /* the mesh's number of each cell of the first level */
    int32_t *source; /* for each of its links twice the mesh's connection, plus one if that runs the other way; or -1 */
    float *vectors[VECTORS];
    double *residual; /* of a symmetric system, in the mesh's order */
    void *block;
    int stiff[MOST_LANES], any_stiff; /* whether a lane uses the coarse levels */

    /* The last solutions with this symmetric matrix, newest first, and each lane's x . A y between them. */
    int remembered;
    float *memory[REMEMBERED];
    double energy[MOST_LANES][REMEMBERED][REMEMBERED];
} Multigrid;

/* Appends a level. `earlier` and `later` are the cells of its lateral links. All return false without memory. */
int multigrid_add_level(Multigrid *m, int32_t columns, const int32_t *column_start, int32_t lateral,
                        const int32_t *earlier, const int32_t *later, const int32_t *coarse, int32_t shares,
                        const int32_t *share_source, const int32_t *share_target, const float *share_weight);
int multigrid_finish(Multigrid *m, const int32_t *order, const int32_t *source);
int multigrid_wire(Multigrid *m, int32_t count, int32_t nodes, const int32_t *source, const int32_t *target,
                   const double *weight);
void multigrid_free(Multigrid *m);

/* Joins each node of a graph with the free neighbour that it prefers most, in order; a preference of zero forbids.
 * Sets each node's group, and returns how many there are. */
int32_t pair_up(int32_t nodes, const int32_t *start, const int32_t *neighbour, const double *preference, int32_t *group);

/* As Accuracy in flow/solvers/base.py. */
typedef struct {
    double relative, finest, coarsest;
    int most_cycles;
} Accuracy;

typedef struct {
    double *pending; /* for each lane: not zero while it is to be solved */
    double *cycles;  /* for each lane: how many it has used */
    double error;    /* the largest that is estimated to be left */
} Outcome;

typedef struct {
    /* A symmetric Jacobian has the excess as its diagonal. */
    void (*prepare)(Multigrid *m, Jacobian j);
    void (*precondition)(Multigrid *m, const double *x, double *y);
    void (*conjugate_gradients)(Multigrid *m, const Pattern *p, Jacobian j, const double *rhs, Accuracy accuracy,
                                double *solution, Outcome *outcome);
    void (*bicgstab)(Multigrid *m, const double *rhs, Accuracy accuracy, double *solution, Outcome *outcome);
} MultigridKernels;

typedef struct {
    const Kernels *linear;
    const GraphKernels *graph;
    const MultigridKernels *multigrid;
} Path;

/* The eight-lane paths that this processor can run, fastest first, ended by NULL. */
const Path *const *paths_available(void);
const Path *scalar_path(void);

#endif
