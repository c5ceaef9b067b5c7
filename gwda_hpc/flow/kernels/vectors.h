/* Vector types and arithmetic for one PATH, TARGET and VECTOR_BYTES.
 *
 * Eight lanes are spelt as an array of native vectors: given one 64-byte vector on a narrower
 * machine, compilers pass it through the stack.
 */

/* aligned(8): PETSc's own work vectors come with no more than that. */
typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef int64_t mask __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t bits __attribute__((vector_size(VECTOR_BYTES)));

INLINE vector NAMED(all)(double x) { return x - (vector){0}; }
INLINE vector NAMED(abs)(vector a) { return (vector)((bits)a & ~(1ULL << 63)); }
INLINE vector NAMED(only)(mask condition, vector a) { return (vector)(condition & (mask)a); }

INLINE vector NAMED(where)(mask condition, vector a, vector b)
{
    return (vector)((condition & (mask)a) | (~condition & (mask)b));
}

/* Both pass on a NaN in `a`, as the instructions do. */
#if VECTOR_BYTES == 64
INLINE vector NAMED(max)(vector a, vector b) { return _mm512_max_pd(b, a); }
INLINE vector NAMED(min)(vector a, vector b) { return _mm512_min_pd(b, a); }
#elif VECTOR_BYTES == 32
INLINE vector NAMED(max)(vector a, vector b) { return _mm256_max_pd(b, a); }
INLINE vector NAMED(min)(vector a, vector b) { return _mm256_min_pd(b, a); }
#else
INLINE vector NAMED(max)(vector a, vector b) { return WHERE(a < b, b, a); }
INLINE vector NAMED(min)(vector a, vector b) { return WHERE(a > b, b, a); }
#endif

INLINE int NAMED(any)(mask condition)
{
    int64_t found = 0;
    for (int lane = 0; lane < VECTOR_BYTES / 8; lane++) found |= condition[lane];
    return found != 0;
}

typedef float single __attribute__((vector_size(SINGLE_BYTES)));
typedef int32_t single_mask __attribute__((vector_size(SINGLE_BYTES)));
typedef double doubled __attribute__((vector_size(2 * SINGLE_BYTES), aligned(8), may_alias));

INLINE single NAMED(narrowed)(const doubled *x) { return __builtin_convertvector(*x, single); }
INLINE void NAMED(widen)(single x, doubled *out) { *out = __builtin_convertvector(x, doubled); }
INLINE single NAMED(count)(single_mask condition) { return __builtin_convertvector(-condition, single); }
INLINE single NAMED(size)(single a) { return (single)((single_mask)a & INT32_MAX); }

INLINE single NAMED(larger)(single a, single b)
{
    return (single)(((a < b) & (single_mask)b) | (~(a < b) & (single_mask)a));
}

/* For positive, normal x: the exponent, and the series of atanh for a mantissa between 0.71 and 1.41. */
INLINE vector NAMED(log)(vector x)
{
    const bits exponent = ((bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    const vector mantissa = (vector)((bits)x - ((exponent - 1023) << 52));
    const vector s = (mantissa - 1) / (mantissa + 1), square = s * s;
    vector sum = ALL(2.0 / 19);
    _Pragma("GCC unroll 9") for (int k = 17; k > 0; k -= 2) sum = sum * square + 2.0 / k;
    return ((vector)(exponent | 0x4330000000000000) - (0x1p52 + 1023)) * M_LN2 + s * sum;
}

/* For x within 700 of zero: a power of two, and Taylor's series for the rest. */
INLINE vector NAMED(exp)(vector x)
{
    const vector shifted = x * M_LOG2E + 0x1.8p52, rest = x - (shifted - 0x1.8p52) * M_LN2;
    vector sum = ALL(1.0 / 479001600);
    double factorial = 479001600;
    _Pragma("GCC unroll 12") for (int k = 12; k > 0; k--) sum = sum * rest + 1 / (factorial /= k);
    return (vector)((bits)sum + ((bits)shifted << 52));
}
