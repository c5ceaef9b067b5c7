/* The Python face of the nonlinear kernels; _lanes.pyi documents it. */
#include "binding.h"

#define GRAPH "gwda_hpc.graph"

typedef struct {
    Graph graph;
    const GraphKernels *kernels;
    PyObject *coarse; /* keeps that pattern alive */
} Bound;

static void bound_free(PyObject *capsule)
{
    Bound *bound = PyCapsule_GetPointer(capsule, GRAPH);
    graph_free(&bound->graph);
    Py_DECREF(bound->coarse);
    free(bound);
}

static int as_graph(PyObject *capsule, Bound **bound) { return !!(*bound = PyCapsule_GetPointer(capsule, GRAPH)); }

static bool as_scale(const Py_buffer *buffer, int64_t items, Spread *spread)
{
    *spread = (Spread){NULL, 0};
    return !buffer->len || as_spread(buffer, items, "scale", spread);
}

/* From three buffers: upper, lower and diagonal. */
static bool as_jacobian(const Graph *g, const Py_buffer b[3], Jacobian *j)
{
    *j = (Jacobian){b[0].buf, b[1].buf, b[2].buf};
    return holds_lanes(&b[0], g->connections, "upper") && holds_lanes(&b[1], g->connections, "lower") &&
           holds_lanes(&b[2], g->cells, "diagonal");
}

static PyObject *connect(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *capsule, *result = NULL;
    Plan *coarse;
    Py_buffer b[5];
    double stiff;
    if (!PyArg_ParseTuple(args, "Oy*y*y*y*y*d", &capsule, &b[0], &b[1], &b[2], &b[3], &b[4], &stiff)) return NULL;
    const int32_t links = b[0].len / 4, cells = b[3].len / 4, *first = b[0].buf, *second = b[1].buf;
    bool ok = as_plan(capsule, &coarse) && indexes(&b[0], links, 0, cells, "first") &&
              indexes(&b[1], links, 0, cells, "second") && indexes(&b[2], links, 0, 2, "vertical") &&
              indexes(&b[3], cells, 0, coarse->pattern.cells, "column") &&
              indexes(&b[4], links, -1, coarse->pattern.connections, "coarse_link");
    for (int32_t c = 0; ok && c < links; c++)
        if (!(ok = first[c] < second[c] && (!c || first[c - 1] <= first[c])))
            PyErr_SetString(PyExc_ValueError, "connections must be in order of their first cell, the lower one");
    Bound *bound = ok ? calloc(1, sizeof(Bound)) : NULL;
    if (bound && graph_build(&bound->graph, cells, links, first, second, b[2].buf, &coarse->pattern, b[3].buf, b[4].buf)) {
        bound->graph.stiff = stiff, bound->kernels = graph_kernels(coarse->kernels), bound->coarse = Py_NewRef(capsule);
        result = PyCapsule_New(bound, GRAPH, bound_free);
    } else if (ok) {
        if (bound) graph_free(&bound->graph);
        free(bound);
        PyErr_NoMemory();
    }
    release(b, 5, false);
    return result;
}

static PyObject *balance(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[13];
    Balance terms;
    Jacobian j;
    int law;
    if (!PyArg_ParseTuple(args, "O&iy*y*y*y*y*y*y*y*dw*w*w*w*w*", as_graph, &bound, &law, &b[0], &b[1], &b[2], &b[3], &b[4],
                          &b[12], &b[5], &b[6], &terms.per_time, &b[7], &b[8], &b[11], &b[9], &b[10]))
        return NULL;
    Graph *g = &bound->graph;
    const bool ok = holds(&b[0], 4 * (int64_t)g->cells, "constants") && as_spread(&b[1], g->cells, "pores", &terms.pores) &&
                    as_spread(&b[2], g->cells, "elastic", &terms.elastic) && holds_lanes(&b[3], g->connections, "link") &&
                    holds_lanes(&b[4], law == STANDARD ? g->connections : 0, "second_half") &&
                    holds_lanes(&b[12], g->cells, "before") &&
                    holds_lanes(&b[5], g->cells, "head") && (!b[6].len || holds(&b[6], g->cells, "inflow")) &&
                    holds_lanes(&b[7], g->cells, "base") && holds_lanes(&b[8], g->cells, "rhs") && as_jacobian(g, &b[9], &j);
    terms.law = law, terms.constants = b[0].buf, terms.link = b[3].buf, terms.second_half = b[4].buf;
    terms.inflow = b[6].len ? b[6].buf : NULL, terms.base = b[7].buf, terms.before = b[12].buf;
    const int dry = ok && bound->kernels->balance(g, &terms, b[5].buf, b[8].buf, j);
    release(b, 13, false);
    return ok ? PyBool_FromLong(dry) : NULL;
}

static PyObject *add_ramps(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[6];
    Spread scale;
    double floor;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*dw*w*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3], &floor, &b[4], &b[5]))
        return NULL;
    const int64_t count = b[0].len / 4, cells = bound->graph.cells, ramps = count ? b[1].len / (32 * count) : 0;
    const bool ok = indexes(&b[0], count, 0, cells, "cells") && holds(&b[1], 4 * ramps * count, "table") &&
                    as_scale(&b[2], count, &scale) && holds_lanes(&b[3], cells, "head") &&
                    holds_lanes(&b[4], cells, "rhs") && holds_lanes(&b[5], cells, "diagonal");
    if (ok) bound->kernels->add_ramps(count, b[0].buf, ramps, b[1].buf, scale, b[3].buf, floor, b[4].buf, b[5].buf);
    return release(b, 6, ok);
}

static PyObject *add_given(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[4];
    Spread scale;
    if (!PyArg_ParseTuple(args, "O&y*y*y*w*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3])) return NULL;
    const int64_t count = b[0].len / 4, cells = bound->graph.cells, each_cell = b[1].len != sizeof(double);
    const bool ok = indexes(&b[0], count, 0, cells, "cells") && holds(&b[1], each_cell ? count : 1, "rate") &&
                    as_scale(&b[2], count, &scale) && holds_lanes(&b[3], cells, "rhs");
    if (ok) bound->kernels->add_given(count, b[0].buf, b[1].buf, each_cell, scale, b[3].buf);
    return release(b, 4, ok);
}

static PyObject *update(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[5];
    double reach;
    if (!PyArg_ParseTuple(args, "O&y*y*y*dw*w*", as_graph, &bound, &b[0], &b[1], &b[2], &reach, &b[3], &b[4])) return NULL;
    const Graph *g = &bound->graph;
    const bool ok = holds_lanes(&b[0], g->cells, "change") && holds_lanes(&b[1], 1, "active") &&
                    holds(&b[2], 3 * (int64_t)g->cells, "guard") && holds_lanes(&b[3], g->cells, "head") &&
                    holds_lanes(&b[4], 1, "largest");
    if (ok) bound->kernels->update(g, b[0].buf, b[1].buf, b[2].buf, reach, b[3].buf, b[4].buf);
    return release(b, 5, ok);
}

static PyObject *apply(PyObject *args, bool inverse)
{
    Bound *bound;
    Py_buffer b[5];
    Jacobian j;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*w*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3], &b[4])) return NULL;
    Graph *g = &bound->graph;
    const bool ok = as_jacobian(g, b, &j) && holds_lanes(&b[3], g->cells, "x") && holds_lanes(&b[4], g->cells, "y");
    if (ok && inverse) bound->kernels->precondition(g, j, b[3].buf, b[4].buf);
    else if (ok) bound->kernels->multiply(g, j, b[3].buf, b[4].buf);
    return release(b, 5, ok);
}

static PyObject *multiply(PyObject *Py_UNUSED(module), PyObject *args) { return apply(args, false); }

static PyObject *precondition(PyObject *Py_UNUSED(module), PyObject *args) { return apply(args, true); }

static PyObject *prepare(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[4];
    Jacobian j;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3])) return NULL;
    const bool ok = as_jacobian(&bound->graph, b, &j) && holds_lanes(&b[3], 1, "wanted");
    if (ok) bound->kernels->prepare(&bound->graph, j, b[3].buf);
    return release(b, 4, ok);
}

static PyObject *iterate(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[6];
    Jacobian j;
    double relative, absolute, left = 0;
    int most;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*ddiw*w*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3], &relative, &absolute,
                          &most, &b[4], &b[5]))
        return NULL;
    Graph *g = &bound->graph;
    const bool ok = as_jacobian(g, b, &j) && holds_lanes(&b[3], g->cells, "rhs") && holds_lanes(&b[4], 1, "pending") &&
                    holds_lanes(&b[5], g->cells, "solution");
    const int products = ok ? bound->kernels->iterate(g, j, b[3].buf, relative, absolute, most, b[4].buf, b[5].buf, &left) : 0;
    release(b, 6, false);
    return ok ? Py_BuildValue("id", products, left) : NULL;
}

PyMethodDef graph_methods[] = {
    {"connect", connect, METH_VARARGS, NULL},
    {"balance", balance, METH_VARARGS, NULL},
    {"add_ramps", add_ramps, METH_VARARGS, NULL},
    {"add_given", add_given, METH_VARARGS, NULL},
    {"update", update, METH_VARARGS, NULL},
    {"multiply", multiply, METH_VARARGS, NULL},
    {"precondition", precondition, METH_VARARGS, NULL},
    {"prepare", prepare, METH_VARARGS, NULL},
    {"iterate", iterate, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
