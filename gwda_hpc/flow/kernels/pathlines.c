/* Particle tracking in rows and columns after Pollock (1988), and its Python binding; flow/boxes.py prepares the input. */
#include "pathlines.h"

/* `speeds` is (cells, 3, 2): at the low and the high face, in cell widths a unit of time. `neighbour` has the same
 * shape, with -1 at the rim. */
static void track(const double *speeds, const int32_t *neighbour, const Sinks *sinks, int32_t first)
{
    double place[3] = {0.5, 0.5, 0.5}, time = 0, water = 1;
    int32_t cell = first;
    for (int64_t visited = 0; cell >= 0 && visited <= sinks->cells; visited++) {
        if (!pass_sinks(sinks, first, cell, time, &water)) return;

        const double *speed = speeds + 6 * (int64_t)cell;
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
        cell = neighbour[6 * (int64_t)cell + 2 * axis + side];
    }
}

static PyObject *capture(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[8];
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*w*", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6], &b[7])) return NULL;
    Sinks s;
    const bool ok =
        as_sinks(&b[2], &s) && holds(&b[0], 6 * s.cells, "speed") && indexes(&b[1], 6 * s.cells, -1, s.cells, "neighbour");
    for (int32_t cell = 0; ok && cell < s.cells; cell++) track(b[0].buf, b[1].buf, &s, cell);
    return release(b, 8, ok);
}

PyMethodDef pathline_methods[] = {{"capture", capture, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
