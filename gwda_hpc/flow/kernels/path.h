/* All the kernels of one path, which is an instruction set with its number of lanes. dispatch.c defines PATH, LANES,
 * TARGET and VECTOR_BYTES before each inclusion. */
#if LANES == 1
#include "scalars.h"
#else
#include "vectors.h"
#endif

typedef vector lanes[PARTS];
typedef single singles[SINGLE_PARTS];

#include "cholesky.h"
#include "linear.h"

#include "balance.h"

#include "cycle.h"
#include "krylov.h"

static const Path NAMED(path) = {&NAMED(kernels), &NAMED(graph_kernels), &NAMED(multigrid_kernels)};

#undef PATH
#undef TARGET
#undef VECTOR_BYTES
