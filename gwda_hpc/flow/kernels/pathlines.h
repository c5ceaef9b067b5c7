/* What the two particle trackers share: pathlines.c for rows and columns, and fan_pathlines.c for polygons.
 *
 * A particle starts at each cell's centre, and the share of its water that a well takes within a travel time is added
 * to captured[(well * limits + limit) * cells + cell]. This is for one member, so no array has lanes.
 */
#include "binding.h"

#include <math.h>

typedef struct {
    int64_t cells, wells, limits;
    const double *lost;                 /* the share of the water entering a cell that its sinks take */
    const int32_t *taker_start, *taker; /* for each cell, the wells among those sinks, with */
    const double *taken, *limit;        /* the share of each; and the travel times that are asked for */
    double *captured;
} Sinks;

/* From six buffers, in the order of the fields. */
static inline bool as_sinks(const Py_buffer b[6], Sinks *s)
{
    *s = (Sinks){b[0].len / 8, 0, b[4].len / 8, b[0].buf, b[1].buf, b[2].buf, b[3].buf, b[4].buf, b[5].buf};
    s->wells = s->cells && s->limits ? b[5].len / 8 / s->cells / s->limits : 0;
    const int64_t takers = b[3].len / 8;
    return indexes(&b[1], s->cells + 1, 0, takers + 1, "taker_start") && indexes(&b[2], takers, 0, s->wells, "taker") &&
           holds(&b[5], s->wells * s->limits * s->cells, "captured");
}

/* Let a cell's sinks take their part of the water of the particle from `first`. False if none is left. */
static inline bool pass_sinks(const Sinks *s, int32_t first, int32_t cell, double time, double *water)
{
    for (int32_t k = s->taker_start[cell]; k < s->taker_start[cell + 1]; k++)
        for (int64_t t = 0; t < s->limits; t++)
            if (time <= s->limit[t]) s->captured[(s->taker[k] * s->limits + t) * s->cells + first] += *water * s->taken[k];
    return !((*water *= 1 - s->lost[cell]) < 1e-9);
}

/* The time to leave along one axis, in which the speed is linear. Infinite if the particle never does. */
static inline double time_to_leave(const double *speed, double place, int *side)
{
    const double growth = speed[1] - speed[0], here = speed[0] + growth * place;
    *side = here > 0;
    if (here * speed[*side] <= 0) return INFINITY;
    const double distance = *side - place, stretch = growth * distance / here;
    return distance / here * (fabs(stretch) > 1e-12 ? log1p(stretch) / stretch : 1);
}
