/* What the parts of the Python module share: the plan, and the checks that every buffer passes before use. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "multigrid.h"

typedef struct {
    Pattern pattern;
    const Path *path;
    const Kernels *kernels; /* its linear ones */
} Plan;

extern PyMethodDef graph_methods[], multigrid_methods[], coupled_methods[], pathline_methods[], fan_methods[], overlap_methods[];

#define CAPSULE "gwda_hpc.lanes"
static inline int as_plan(PyObject *capsule, Plan **plan) { return !!(*plan = PyCapsule_GetPointer(capsule, CAPSULE)); }

static inline bool require(bool holds, const char *message)
{
    if (!holds) PyErr_SetString(PyExc_ValueError, message);
    return holds;
}

static inline bool ascends(const Py_buffer *buffer, int least_step)
{
    const int32_t *value = buffer->buf;
    for (int64_t k = 1; k < buffer->len / 4; k++)
        if ((int64_t)value[k] - value[k - 1] < least_step) return false;
    return true;
}

static inline bool holds(const Py_buffer *buffer, int64_t doubles, const char *name)
{
    if (buffer->len == doubles * (int64_t)sizeof(double)) return true;
    PyErr_Format(PyExc_ValueError, "%s must hold %lld doubles", name, (long long)doubles);
    return false;
}

static inline bool holds_lanes(const Plan *plan, const Py_buffer *buffer, int64_t items, const char *name)
{
    return holds(buffer, items * plan->kernels->lanes, name);
}

static inline int64_t items_in(const Plan *plan, const Py_buffer *buffer)
{
    return buffer->len / (plan->kernels->lanes * sizeof(double));
}

/* From three buffers: upper, lower and diagonal. */
static inline bool as_jacobian(const Plan *plan, const Py_buffer b[3], Jacobian *j)
{
    const Pattern *p = &plan->pattern;
    *j = (Jacobian){b[0].buf, b[1].buf, b[2].buf};
    return holds_lanes(plan, &b[0], p->connections, "upper") && holds_lanes(plan, &b[1], p->connections, "lower") &&
           holds_lanes(plan, &b[2], p->cells, "diagonal");
}

static inline bool indexes(const Py_buffer *buffer, int64_t count, int32_t low, int32_t end, const char *name)
{
    const int32_t *index = buffer->buf;
    int ok = buffer->len == 4 * count;
    for (int64_t k = 0, checked = ok ? count : 0; k < checked; k++) ok &= (index[k] >= low) & (index[k] < end);
    if (!ok) PyErr_Format(PyExc_ValueError, "%s must hold %lld indices below %d", name, (long long)count, end);
    return ok;
}

static inline bool as_spread(const Plan *plan, const Py_buffer *buffer, int64_t items, const char *name, Spread *spread)
{
    *spread = (Spread){buffer->buf, buffer->len != items * (int64_t)sizeof(double)};
    return holds(buffer, spread->each_lane ? items * plan->kernels->lanes : items, name);
}

static inline PyObject *release(Py_buffer *buffers, int count, bool ok)
{
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    return ok ? Py_NewRef(Py_None) : NULL;
}
