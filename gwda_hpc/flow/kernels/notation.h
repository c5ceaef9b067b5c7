/* The macros in which the kernels are written, so that one text serves any number of lanes and any width of vector.
 *
 * A `vector` holds some lanes of an item in double precision, and `lanes` all of them, as PARTS vectors: one with
 * AVX-512, two with AVX2 and four on the generic path. So in an array of lanes.h, cast to `lanes *`,
 *
 *     EACH(v) y[i][v] += x[i][v];
 *
 * adds item i of all members. `single`, `singles` and EACH_SINGLE do the same in single precision; a `doubled` has the
 * lanes of one `single`. vectors.h or scalars.h defines the types. NAMED(f) gives each path its own f, such as f_avx2.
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

#define SINGLE_BYTES (VECTOR_BYTES < LANES * 4 ? VECTOR_BYTES : LANES * 4)
#define SINGLE_PARTS (LANES * 4 / SINGLE_BYTES)
#define EACH_SINGLE(v) _Pragma("GCC unroll 2") for (int v = 0; v < SINGLE_PARTS; v++)
#define single NAMED(single)
#define single_mask NAMED(single_mask)
#define singles NAMED(singles)
#define doubled NAMED(doubled)

#define ALL(x) NAMED(all)(x)
#define WHERE(condition, a, b) NAMED(where)((mask)(condition), a, b)
#define ONLY(condition, a) NAMED(only)((mask)(condition), a)
#define NOT(condition) ((mask)(condition) == 0)
#define ANY(condition) NAMED(any)((mask)(condition))
#define MAX(a, b) NAMED(max)(a, b)
#define MIN(a, b) NAMED(min)(a, b)
#define ABS(a) NAMED(abs)(a)
#define SPREAD(s, i, v) ((s).each_lane ? ((const lanes *)(s).values)[i][v] : ALL((s).values[i]))

#define LANE(array, lane) ((float *)(array))[lane]
#define SIZE(a) NAMED(size)(a)
#define LARGER(a, b) NAMED(larger)(a, b)
#define COUNT(condition) NAMED(count)(condition)
#define NARROWED(x) NAMED(narrowed)(&(x))
#define WIDEN(x, out) NAMED(widen)(x, &(out))

/* A sweep over a dozen arrays is more than the processor foresees. One lane moves too little for that to matter. */
#define FETCH(array, index) (LANES > 1 ? __builtin_prefetch((array) + (index)) : (void)0)
