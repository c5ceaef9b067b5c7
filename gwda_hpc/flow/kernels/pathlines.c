/* Particle tracking after Pollock (1988), and its Python binding; flow/pathlines.py prepares the input.
 *
 * A particle starts at each cell's centre, and the share of its water that a well takes within a travel time is added
 * to captured[(well * limits + limit) * cells + cell]. This is for one member, so no array has lanes.
 */
#include <math.h>

#include "binding.h"

typedef struct {
    int64_t cells, wells, limits;
    const double *speed;      /* (cells, 3, 2): at the low and the high face, in cell widths a unit of time */
    const int32_t *neighbour; /* the same shape; -1 at the rim */
    const double *lost;       /* the share of the water entering a cell that its sinks take */
    const int32_t *taker_start, *taker; /* for each cell, the wells among those sinks, with */
    const double *taken, *limit;        /* the share of each; and the travel times that are asked for */
} Flow;

/* The time to leave along one axis, in which the speed is linear. Infinite if the particle never does. */
static double time_to_leave(const double *speed, double place, int *side)
{
    const double growth = speed[1] - speed[0], here = speed[0] + growth * place;
    *side = here > 0;
    if (here * speed[*side] <= 0) return INFINITY;
    const double distance = *side - place, stretch = growth * distance / here;
    return distance / here * (fabs(stretch) > 1e-12 ? log1p(stretch) / stretch : 1);
}

/* A particle carries a share of water, and each sink on its way takes its part of that. */
static void track(const Flow *f, int32_t first, double *captured)
{
    double place[3] = {0.5, 0.5, 0.5}, time = 0, water = 1;
    int32_t cell = first;
    for (int64_t visited = 0; cell >= 0 && visited <= f->cells; visited++) {
        for (int32_t k = f->taker_start[cell]; k < f->taker_start[cell + 1]; k++)
            for (int64_t t = 0; t < f->limits; t++)
                if (time <= f->limit[t]) captured[(f->taker[k] * f->limits + t) * f->cells + first] += water * f->taken[k];
        if ((water *= 1 - f->lost[cell]) < 1e-9) return;

        const double *speed = f->speed + 6 * (int64_t)cell;
        double stay = INFINITY;
        int axis = 0, side = 0;
        for (int a = 0, s; a < 3; a++) {
            const double leaving = time_to_leave(speed + 2 * a, place[a], &s);
            if (leaving < stay) stay = leaving, axis = a, side = s;
        }
        if (stay == INFINITY) {
            /* It stands at a stagnation point, as in the centre of a well that injects. Its water takes the widest way out. */
            double widest = 0;
            for (int face = 0; face < 6; face++) {
                const double outward = face % 2 ? speed[face] : -speed[face];
                if (outward > widest) widest = outward, axis = face / 2, side = face % 2;
            }
            if (!widest) return;
            time += 1 / widest;
        } else {
            for (int a = 0; a < 3; a++) {
                const double growth = speed[2 * a + 1] - speed[2 * a], here = speed[2 * a] + growth * place[a];
                if (here) place[a] = fmin(fmax(place[a] + here * (growth ? expm1(growth * stay) / growth : stay), 0), 1);
            }
            time += stay;
        }
        place[axis] = 1 - side;
        cell = f->neighbour[6 * (int64_t)cell + 2 * axis + side];
    }
}

static PyObject *capture(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[8];
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*w*", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6], &b[7])) return NULL;
    Flow f = {b[2].len / 8, 0, b[6].len / 8, b[0].buf, b[1].buf, b[2].buf, b[3].buf, b[4].buf, b[5].buf, b[6].buf};
    f.wells = f.cells && f.limits ? b[7].len / 8 / f.cells / f.limits : 0;
    const int64_t takers = b[5].len / 8;
    const bool ok = holds(&b[0], 6 * f.cells, "speed") && indexes(&b[1], 6 * f.cells, -1, f.cells, "neighbour") &&
                    indexes(&b[3], f.cells + 1, 0, takers + 1, "taker_start") && indexes(&b[4], takers, 0, f.wells, "taker") &&
                    holds(&b[7], f.wells * f.limits * f.cells, "captured");
    for (int32_t cell = 0; ok && cell < f.cells; cell++) track(&f, cell, b[7].buf);
    return release(b, 8, ok);
}

PyMethodDef pathline_methods[] = {{"capture", capture, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
