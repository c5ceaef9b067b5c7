/* The scalar parts of krylov.h, for one lane: the weights of its first guess, and the estimate of its error. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "multigrid.h"

#define ATTAINABLE 2e-6 /* the share of its solution that one solve in single precision may still miss */

static inline double goal_of(Accuracy accuracy, double size)
{
    return fmin(fmax(accuracy.relative * size, accuracy.finest), accuracy.coarsest);
}

/* A factor on an estimate of the error: a solve that has been slow has more slow parts to come. */
static inline double doubt(double cycles) { return fmin(fmax(cycles * cycles * cycles / 3000, 1), 100); }

/* The largest change of a head in each iteration so far. */
typedef struct {
    double largest, last, before_last;
    int count;
} Moves;

/* Moves that shrink by the ratio r leave r / (1 - r) times the last. The ratio is the worst of several averages, since
 * conjugate gradients advance in fits. The first move takes the rough part of the error, and flatters the ratio. */
static inline double error_after(Moves *moves, double move)
{
    double ratio = 0.9;
    if (moves->count) ratio = fmax(pow(move / moves->largest, 1.0 / moves->count), move / moves->last);
    if (moves->count > 1) ratio = fmax(ratio, sqrt(move / moves->before_last));
    ratio = fmin(ratio, 0.99);
    const double usual = fmax(move, ratio * moves->last);
    *moves = (Moves){fmax(move, moves->largest), move, moves->last, moves->count + 1};
    return move == 0 ? 0 : 0 * move + doubt(moves->count) * usual * fmax(2 * ratio / (1 - ratio), moves->count > 2 ? 0.6 : 1.5);
}

static inline float quotient(int wanted, double a, double b) { return wanted && b != 0 ? a / b : 0; }

/* The weights of `count` remembered solutions that come nearest to the next, from its products with them. One that the
 * newer ones nearly span is passed over. Then moves `energy` on. The next solution's own will be
 * 2 guess . rhs - guess . A guess, plus that of each step; only the first term is entered here. */
static inline void project(int count, double energy[REMEMBERED][REMEMBERED], const double *products, double *weights)
{
    double matrix[REMEMBERED][REMEMBERED], rhs[REMEMBERED], guessed = 0;
    int used[REMEMBERED] = {0};
    memcpy(matrix, energy, sizeof matrix), memcpy(rhs, products, sizeof rhs);
    for (int i = 0; i < count; i++) {
        if (!(used[i] = matrix[i][i] > 1e-3 * fabs(energy[i][i]))) continue;
        for (int row = i + 1; row < count; row++) {
            const double factor = matrix[row][i] / matrix[i][i];
            for (int k = i; k < count; k++) matrix[row][k] -= factor * matrix[i][k];
            rhs[row] -= factor * rhs[i];
        }
    }
    for (int i = REMEMBERED - 1; i >= 0; i--) {
        for (int k = i + 1; k < count; k++) rhs[i] -= matrix[i][k] * weights[k];
        weights[i] = used[i] ? rhs[i] / matrix[i][i] : 0;
        guessed += weights[i] * products[i];
    }
    for (int i = REMEMBERED - 1; i > 0; i--)
        for (int k = REMEMBERED - 1; k > 0; k--) energy[i][k] = energy[i - 1][k - 1];
    for (int i = 1; i < REMEMBERED; i++) energy[0][i] = energy[i][0] = products[i - 1];
    energy[0][0] = 2 * guessed;
}
