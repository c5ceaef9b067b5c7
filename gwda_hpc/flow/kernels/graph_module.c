/* The Python binding of the nonlinear kernels of graph.h. _lanes.pyi has the signatures. */
#include "binding.h"

#define GRAPH "gwda_hpc.graph"

typedef struct {
    Graph graph;
    const GraphKernels *kernels;
    const Plan *plan;
    PyObject *owner; /* keeps the plan alive */
} Bound;

static void bound_free(PyObject *capsule)
{
    Bound *bound = PyCapsule_GetPointer(capsule, GRAPH);
    graph_free(&bound->graph);
    Py_DECREF(bound->owner);
    free(bound);
}

static int as_graph(PyObject *capsule, Bound **bound) { return !!(*bound = PyCapsule_GetPointer(capsule, GRAPH)); }

static bool as_scale(const Plan *plan, const Py_buffer *buffer, int64_t items, Spread *spread)
{
    *spread = (Spread){NULL, 0};
    return !buffer->len || as_spread(plan, buffer, items, "scale", spread);
}

static bool is_ordered(const Pattern *p)
{
    bool ok = true;
    for (int32_t c = 0; ok && c < p->connections; c++) ok = p->first[c] < p->second[c] && (!c || p->first[c - 1] <= p->first[c]);
    if (!ok) PyErr_SetString(PyExc_ValueError, "connections must be in order of their first cell, the lower one");
    return ok;
}

static PyObject *connect(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *owner, *result = NULL;
    Plan *plan;
    Py_buffer vertical;
    if (!PyArg_ParseTuple(args, "Oy*", &owner, &vertical)) return NULL;
    const bool ok = as_plan(owner, &plan) && is_ordered(&plan->pattern) &&
                    indexes(&vertical, plan->pattern.connections, 0, 2, "vertical");
    Bound *bound = ok ? calloc(1, sizeof(Bound)) : NULL;
    if (bound && graph_build(&bound->graph, &plan->pattern, vertical.buf, plan->kernels->lanes)) {
        bound->plan = plan, bound->kernels = plan->path->graph, bound->owner = Py_NewRef(owner);
        result = PyCapsule_New(bound, GRAPH, bound_free);
    } else if (ok) {
        if (bound) graph_free(&bound->graph);
        free(bound);
        PyErr_NoMemory();
    }
    release(&vertical, 1, false);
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
    const Plan *plan = bound->plan;
    Graph *g = &bound->graph;
    const bool ok = holds(&b[0], 4 * (int64_t)g->cells, "constants") && as_spread(plan, &b[1], g->cells, "pores", &terms.pores) &&
                    as_spread(plan, &b[2], g->cells, "elastic", &terms.elastic) && holds_lanes(plan, &b[3], g->connections, "link") &&
                    holds_lanes(plan, &b[4], law == STANDARD ? g->connections : 0, "second_half") &&
                    holds_lanes(plan, &b[12], g->cells, "before") &&
                    holds_lanes(plan, &b[5], g->cells, "head") && (!b[6].len || holds(&b[6], g->cells, "inflow")) &&
                    holds_lanes(plan, &b[7], g->cells, "base") && holds_lanes(plan, &b[8], g->cells, "rhs") && as_jacobian(plan, &b[9], &j);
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
    const Plan *plan = bound->plan;
    const int64_t count = b[0].len / 4, cells = bound->graph.cells, ramps = count ? b[1].len / (32 * count) : 0;
    const bool ok = indexes(&b[0], count, 0, cells, "cells") && holds(&b[1], 4 * ramps * count, "table") &&
                    as_scale(plan, &b[2], count, &scale) && holds_lanes(plan, &b[3], cells, "head") &&
                    holds_lanes(plan, &b[4], cells, "rhs") && holds_lanes(plan, &b[5], cells, "diagonal");
    if (ok) bound->kernels->add_ramps(count, b[0].buf, ramps, b[1].buf, scale, b[3].buf, floor, b[4].buf, b[5].buf);
    return release(b, 6, ok);
}

static PyObject *add_given(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[4];
    Spread scale;
    if (!PyArg_ParseTuple(args, "O&y*y*y*w*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3])) return NULL;
    const Plan *plan = bound->plan;
    const int64_t count = b[0].len / 4, cells = bound->graph.cells, each_cell = b[1].len != sizeof(double);
    const bool ok = indexes(&b[0], count, 0, cells, "cells") && holds(&b[1], each_cell ? count : 1, "rate") &&
                    as_scale(plan, &b[2], count, &scale) && holds_lanes(plan, &b[3], cells, "rhs");
    if (ok) bound->kernels->add_given(count, b[0].buf, b[1].buf, each_cell, scale, b[3].buf);
    return release(b, 4, ok);
}

static PyObject *update(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[7];
    double reach;
    if (!PyArg_ParseTuple(args, "O&y*y*y*dy*y*w*w*", as_graph, &bound, &b[0], &b[1], &b[2], &reach, &b[3], &b[4], &b[5], &b[6]))
        return NULL;
    const Plan *plan = bound->plan;
    const Graph *g = &bound->graph;
    const bool ok = holds_lanes(plan, &b[0], g->cells, "change") && holds_lanes(plan, &b[1], 1, "active") &&
                    holds(&b[2], 5 * (int64_t)g->cells, "guard") && holds_lanes(plan, &b[3], g->cells, "rhs") &&
                    holds_lanes(plan, &b[4], g->cells, "diagonal") && holds_lanes(plan, &b[5], g->cells, "head") &&
                    holds_lanes(plan, &b[6], 1, "largest");
    if (ok) bound->kernels->update(g, b[0].buf, b[1].buf, b[2].buf, reach, b[3].buf, b[4].buf, b[5].buf, b[6].buf);
    return release(b, 7, ok);
}

static PyObject *extrapolate(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[3];
    double trend;
    if (!PyArg_ParseTuple(args, "O&y*dy*w*", as_graph, &bound, &b[0], &trend, &b[1], &b[2])) return NULL;
    const Plan *plan = bound->plan;
    const Graph *g = &bound->graph;
    const bool ok = holds_lanes(plan, &b[0], g->cells, "before") && holds(&b[1], 5 * (int64_t)g->cells, "guard") &&
                    holds_lanes(plan, &b[2], g->cells, "head");
    if (ok) bound->kernels->extrapolate(g, b[0].buf, trend, b[1].buf, b[2].buf);
    return release(b, 3, ok);
}

static PyObject *multiply(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[5];
    Jacobian j;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*w*", as_graph, &bound, &b[0], &b[1], &b[2], &b[3], &b[4])) return NULL;
    const Plan *plan = bound->plan;
    const Graph *g = &bound->graph;
    const bool ok = as_jacobian(plan, b, &j) && holds_lanes(plan, &b[3], g->cells, "x") && holds_lanes(plan, &b[4], g->cells, "y");
    if (ok) bound->kernels->multiply(g, j, b[3].buf, b[4].buf);
    return release(b, 5, ok);
}

PyMethodDef graph_methods[] = {
    {"connect", connect, METH_VARARGS, NULL},
    {"balance", balance, METH_VARARGS, NULL},
    {"add_ramps", add_ramps, METH_VARARGS, NULL},
    {"add_given", add_given, METH_VARARGS, NULL},
    {"update", update, METH_VARARGS, NULL},
    {"extrapolate", extrapolate, METH_VARARGS, NULL},
    {"multiply", multiply, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
