/* What the parts of the Python module share. Every buffer is checked before use. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "graph.h"

#define LANE_BYTES (LANES * sizeof(double))

typedef struct {
    Pattern pattern;
    const Kernels *kernels;
} Plan;

extern PyMethodDef graph_methods[], pathline_methods[];

#define CAPSULE "gwda_hpc.lanes"
static inline int as_plan(PyObject *capsule, Plan **plan) { return !!(*plan = PyCapsule_GetPointer(capsule, CAPSULE)); }

static inline bool holds(const Py_buffer *buffer, int64_t doubles, const char *name)
{
    if (buffer->len == doubles * (int64_t)sizeof(double)) return true;
    PyErr_Format(PyExc_ValueError, "%s must hold %lld doubles", name, (long long)doubles);
    return false;
}

static inline bool holds_lanes(const Py_buffer *buffer, int64_t items, const char *name)
{
    return holds(buffer, items * LANES, name);
}

static inline bool indexes(const Py_buffer *buffer, int64_t count, int32_t low, int32_t end, const char *name)
{
    const int32_t *index = buffer->buf;
    int ok = buffer->len == 4 * count;
    for (int64_t k = 0, checked = ok ? count : 0; k < checked; k++) ok &= (index[k] >= low) & (index[k] < end);
    if (!ok) PyErr_Format(PyExc_ValueError, "%s must hold %lld indices below %d", name, (long long)count, end);
    return ok;
}

static inline bool as_spread(const Py_buffer *buffer, int64_t items, const char *name, Spread *spread)
{
    *spread = (Spread){buffer->buf, buffer->len != items * (int64_t)sizeof(double)};
    return holds(buffer, spread->each_lane ? items * LANES : items, name);
}

static inline PyObject *release(Py_buffer *buffers, int count, bool ok)
{
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    return ok ? Py_NewRef(Py_None) : NULL;
}
