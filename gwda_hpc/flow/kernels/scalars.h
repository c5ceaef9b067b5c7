/* The types and arithmetic of vectors.h for a single lane, as plain numbers: compilers would pass a vector of one
 * element through the stack. */
typedef double vector, doubled;
typedef float single;
typedef int mask;

INLINE vector NAMED(all)(double x) { return x; }
INLINE vector NAMED(abs)(vector a) { return fabs(a); }
INLINE vector NAMED(only)(mask condition, vector a) { return condition ? a : 0; }
INLINE vector NAMED(where)(mask condition, vector a, vector b) { return condition ? a : b; }
INLINE vector NAMED(max)(vector a, vector b) { return a < b ? b : a; }
INLINE vector NAMED(min)(vector a, vector b) { return a > b ? b : a; }
INLINE int NAMED(any)(mask condition) { return condition; }
INLINE vector NAMED(log)(vector x) { return log(x); }
INLINE vector NAMED(exp)(vector x) { return exp(x); }

INLINE single NAMED(narrowed)(const doubled *x) { return *x; }
INLINE void NAMED(widen)(single x, doubled *out) { *out = x; }
INLINE single NAMED(count)(int condition) { return condition; }
INLINE single NAMED(size)(single a) { return fabsf(a); }
INLINE single NAMED(larger)(single a, single b) { return a < b ? b : a; }
