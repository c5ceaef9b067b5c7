/* What the two halves of the Python module share. Every buffer is checked before use. */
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
    int64_t factor_length;
    double *work;
} Plan;

extern PyMethodDef graph_methods[];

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

static inline PyObject *release(Py_buffer *buffers, int count, bool ok)
{
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    return ok ? Py_NewRef(Py_None) : NULL;
}
