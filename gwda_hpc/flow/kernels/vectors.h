/* Vector types and arithmetic for one PATH, TARGET and VECTOR_BYTES.
 *
 * Eight lanes are spelt as an array of native vectors: given one 64-byte vector on a narrower
 * machine, compilers pass it through the stack.
 */
#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)
#define NAMED(name) JOIN(name, PATH)
#define INLINE TARGET static inline __attribute__((always_inline))

#define PARTS (LANES * 8 / VECTOR_BYTES)
#define EACH(v) _Pragma("GCC unroll 4") for (int v = 0; v < PARTS; v++)
#define vector NAMED(vector)
#define mask NAMED(mask)
#define bits NAMED(bits)
#define lanes NAMED(lanes)

/* aligned(8): PETSc's own work vectors come with no more than that. */
typedef double vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef int64_t mask __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t bits __attribute__((vector_size(VECTOR_BYTES)));
typedef vector lanes[PARTS];

#define ALL(x) ((vector)((x) - (vector){0}))
#define WHERE(condition, a, b) NAMED(where)((mask)(condition), a, b)
#define ONLY(condition, a) ((vector)((mask)(condition) & (mask)(a)))
#define MAX(a, b) NAMED(max)(a, b)
#define MIN(a, b) NAMED(min)(a, b)
#define ABS(a) ((vector)((bits)(a) & ~(1ULL << 63)))
#define ANY(condition) NAMED(any)((mask)(condition))
/* A sweep over a dozen arrays is more than the processor foresees. */
#define FETCH(array, index) __builtin_prefetch((array) + (index))
#define SPREAD(s, i, v) ((s).each_lane ? ((const lanes *)(s).values)[i][v] : ALL((s).values[i]))

INLINE vector NAMED(where)(mask condition, vector a, vector b)
{
    return (vector)((condition & (mask)a) | (~condition & (mask)b));
}

/* Both pass on a NaN in `a`. */
INLINE vector NAMED(max)(vector a, vector b) { return WHERE(a < b, b, a); }
INLINE vector NAMED(min)(vector a, vector b) { return WHERE(a > b, b, a); }

INLINE int NAMED(any)(mask condition)
{
    int64_t found = 0;
    for (int lane = 0; lane < VECTOR_BYTES / 8; lane++) found |= condition[lane];
    return found != 0;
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
