/* The area that two triangles share, by clipping one with the sides of the other, and its Python binding. */
#include "binding.h"

typedef struct {
    double x, y;
} Point;

/* A clip adds at most one corner to a convex ring. Rounding can dent one, and then a clip can at most double it. */
enum { MOST_CORNERS = 24 };

/* Write the part of a ring that lies left of the line from a to b. Returns the number of its corners. */
static int clip(const Point *ring, int corners, Point a, Point b, Point *kept)
{
    int count = 0;
    for (int k = 0; k < corners; k++) {
        const Point p = ring[k], q = ring[(k + 1) % corners];
        const double here = (b.x - a.x) * (p.y - a.y) - (b.y - a.y) * (p.x - a.x);
        const double there = (b.x - a.x) * (q.y - a.y) - (b.y - a.y) * (q.x - a.x);
        if (here > 0) kept[count++] = p;
        if ((here > 0) != (there > 0)) {
            const double along = here / (here - there);
            kept[count++] = (Point){p.x + along * (q.x - p.x), p.y + along * (q.y - p.y)};
        }
    }
    return count;
}

/* The shared area of two anticlockwise triangles, and its moments in x and y. */
static void shared(const Point *first, const Point *second, double moments[3])
{
    Point rings[3][MOST_CORNERS];
    const Point *ring = first;
    int corners = 3;
    for (int k = 0; k < 3; ring = rings[k++]) corners = clip(ring, corners, second[k], second[(k + 1) % 3], rings[k]);
    moments[0] = moments[1] = moments[2] = 0;
    for (int k = 2; k < corners; k++) {
        const Point a = ring[0], b = ring[k - 1], c = ring[k];
        const double area = ((b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x)) / 2;
        moments[0] += area;
        moments[1] += area * (a.x + b.x + c.x) / 3;
        moments[2] += area * (a.y + b.y + c.y) / 3;
    }
}

static PyObject *overlap(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[4];
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &b[0], &b[1], &b[2], &b[3])) return NULL;
    const Point(*triangle)[3] = b[0].buf;
    const int32_t *first = b[1].buf, *second = b[2].buf;
    const int64_t triangles = b[0].len / sizeof *triangle, pairs = b[1].len / 4;
    const bool ok = indexes(&b[1], pairs, 0, triangles, "first") && indexes(&b[2], pairs, 0, triangles, "second") &&
                    holds(&b[3], 3 * pairs, "moments");
    for (int64_t k = 0; ok && k < pairs; k++) shared(triangle[first[k]], triangle[second[k]], (double *)b[3].buf + 3 * k);
    return release(b, 4, ok);
}

PyMethodDef overlap_methods[] = {{"overlap", overlap, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
