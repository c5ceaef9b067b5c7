/* All the kernels, for one PATH, TARGET and VECTOR_BYTES. */
#include "vectors.h"

#include "cholesky.h"
#include "linear.h"

#include "balance.h"
#include "krylov.h"

#undef PATH
#undef TARGET
#undef VECTOR_BYTES
