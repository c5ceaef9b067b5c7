/* When one lane of an iterative solve has done enough. */
#include <float.h>
#include <math.h>

#include "multigrid.h"

#define ATTAINABLE 2e-6 /* the share of its solution that one solve in single precision may still miss */

static inline double goal_of(Accuracy accuracy, double size)
{
    return fmin(fmax(accuracy.relative * size, accuracy.finest), accuracy.coarsest);
}

/* The largest change of a head in each iteration so far. */
typedef struct {
    double largest, last, before_last;
    int count;
} Moves;

/* Moves that shrink by the ratio r leave r / (1 - r) times the last. The ratio is the worst of several averages, since
 * conjugate gradients advance in fits. */
static inline double error_after(Moves *moves, double move)
{
    double ratio = 0.9;
    if (moves->count) ratio = fmax(pow(move / moves->largest, 1.0 / moves->count), move / moves->last);
    if (moves->count > 1) ratio = fmax(ratio, sqrt(move / moves->before_last));
    ratio = fmin(ratio, 0.99);
    const double usual = fmax(move, ratio * moves->last);
    *moves = (Moves){fmax(move, moves->largest), move, moves->last, moves->count + 1};
    return move == 0 ? 0 : 0 * move + 2 * usual * ratio / (1 - ratio);
}

static inline float quotient(int wanted, double a, double b) { return wanted && b != 0 ? a / b : 0; }
