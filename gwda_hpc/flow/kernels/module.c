/* The Python face of the linear kernels; _lanes.pyi documents it. */
#include "binding.h"

static void plan_free(Plan *plan)
{
    pattern_free(&plan->pattern);
    free(plan);
}

static void capsule_free(PyObject *capsule) { plan_free(PyCapsule_GetPointer(capsule, CAPSULE)); }

static bool is_graph(const Py_buffer buffers[3])
{
    const int32_t *first = buffers[0].buf, *second = buffers[1].buf, *order = buffers[2].buf;
    const Py_ssize_t connections = buffers[0].len / 4, cells = buffers[2].len / 4;
    char *seen = calloc(cells + 1, 1);
    bool ok = seen && cells > 0 && connections < INT32_MAX / 2 && buffers[0].len == buffers[1].len;
    for (Py_ssize_t j = 0; ok && j < cells; j++) ok = order[j] >= 0 && order[j] < cells && !seen[order[j]]++;
    for (Py_ssize_t c = 0; ok && c < connections; c++)
        ok = first[c] >= 0 && first[c] < cells && second[c] >= 0 && second[c] < cells && first[c] != second[c];
    free(seen);
    if (!ok) PyErr_SetString(PyExc_ValueError, "connections must join two cells, and the order name each once");
    return ok;
}

static const Kernels *find_kernels(const char *path)
{
    for (const Kernels *const *kernels = kernels_available(); *kernels; kernels++)
        if (!strcmp((*kernels)->name, path)) return *kernels;
    PyErr_Format(PyExc_ValueError, "this processor has no vector path '%s'", path);
    return NULL;
}

static PyObject *make_plan(const Py_buffer b[3], int limit, const Kernels *kernels)
{
    const int32_t cells = b[2].len / 4;
    Plan *plan = calloc(1, sizeof(Plan));
    if (!plan) return PyErr_NoMemory();
    const int64_t entries = pattern_build(&plan->pattern, cells, b[0].len / 4, b[0].buf, b[1].buf, b[2].buf, limit);
    plan->kernels = kernels;
    if (entries < 0 || entries > limit) {
        plan_free(plan);
        return entries > limit ? Py_NewRef(Py_None) : PyErr_NoMemory();
    }
    return Py_BuildValue("NLL", PyCapsule_New(plan, CAPSULE, capsule_free), (long long)plan->pattern.factor_length,
                         (long long)plan->pattern.fronts_length);
}

static PyObject *analyse(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[3];
    int limit;
    const char *path;
    if (!PyArg_ParseTuple(args, "y*y*y*is", &b[0], &b[1], &b[2], &limit, &path)) return NULL;
    const Kernels *kernels = find_kernels(path);
    PyObject *result = kernels && is_graph(b) ? make_plan(b, limit, kernels) : NULL;
    release(b, 3, false);
    return result;
}

static PyObject *transpose(PyObject *args, bool into_lanes)
{
    Plan *plan;
    Py_buffer b[2];
    if (!PyArg_ParseTuple(args, "O&y*w*", as_plan, &plan, &b[0], &b[1])) return NULL;
    const size_t cells = b[0].len / LANE_BYTES;
    const bool ok = holds_lanes(&b[0], cells, "source") && holds_lanes(&b[1], cells, "target");
    if (ok) (into_lanes ? plan->kernels->interleave : plan->kernels->separate)(cells, b[0].buf, b[1].buf);
    return release(b, 2, ok);
}

static PyObject *interleave(PyObject *Py_UNUSED(module), PyObject *args) { return transpose(args, true); }

static PyObject *separate(PyObject *Py_UNUSED(module), PyObject *args) { return transpose(args, false); }

static PyObject *within(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer head;
    double low, high;
    if (!PyArg_ParseTuple(args, "O&y*dd", as_plan, &plan, &head, &low, &high)) return NULL;
    const bool inside = plan->kernels->within(head.len / LANE_BYTES, head.buf, low, high);
    PyBuffer_Release(&head);
    return PyBool_FromLong(inside);
}

static PyObject *in_series(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[4];
    if (!PyArg_ParseTuple(args, "O&y*y*w*w*", as_plan, &plan, &b[0], &b[1], &b[2], &b[3])) return NULL;
    const int64_t cells = b[2].len / LANE_BYTES, connections = b[3].len / LANE_BYTES;
    const bool ok = indexes(&b[0], 2 * connections, 0, cells, "ends") && holds(&b[1], 2 * connections, "halves");
    if (ok) plan->kernels->in_series(cells, connections, b[0].buf, b[1].buf, b[2].buf, b[3].buf);
    return release(b, 4, ok);
}

static PyObject *add_inflow(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[3];
    if (!PyArg_ParseTuple(args, "O&y*y*w*", as_plan, &plan, &b[0], &b[1], &b[2])) return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(&b[0], p->connections, "conductance") && holds_lanes(&b[1], p->cells, "head") &&
                    holds_lanes(&b[2], p->cells, "out");
    if (ok) plan->kernels->add_inflow(p, b[0].buf, b[1].buf, b[2].buf);
    return release(b, 3, ok);
}

static bool as_list(const Py_buffer *buffer, int64_t end, const char *name, List *list)
{
    *list = (List){buffer->buf, buffer->len / 8};
    bool ok = buffer->itemsize == 8;
    for (int64_t k = 0; ok && k < list->count; k++) ok = list->index[k] >= 0 && list->index[k] < end;
    if (!ok) PyErr_Format(PyExc_ValueError, "%s must hold 64-bit indices below %lld", name, (long long)end);
    return ok;
}

static PyObject *begin_step(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[7];
    List fixed;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*y*w*w*", as_plan, &plan, &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6]))
        return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(&b[0], p->connections, "conductance") && holds(&b[1], p->cells, "shared") &&
                    as_list(&b[2], p->cells, "fixed", &fixed) && holds(&b[3], fixed.count, "values") &&
                    holds_lanes(&b[4], p->cells, "before") && holds_lanes(&b[5], p->cells, "head") &&
                    holds_lanes(&b[6], p->cells, "rhs");
    if (ok) plan->kernels->begin_step(p, b[0].buf, b[1].buf, fixed, b[3].buf, b[4].buf, b[5].buf, b[6].buf);
    return release(b, 7, ok);
}

static PyObject *fill_matrix(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[5];
    Spread storage;
    List cut;
    if (!PyArg_ParseTuple(args, "O&y*y*y*w*w*", as_plan, &plan, &b[0], &b[1], &b[2], &b[3], &b[4])) return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(&b[0], p->connections, "conductance") && as_spread(&b[1], p->cells, "storage", &storage) &&
                    as_list(&b[2], p->connections, "cut", &cut) && holds_lanes(&b[3], p->connections, "coupling") &&
                    holds_lanes(&b[4], p->cells, "diagonal");
    if (ok) plan->kernels->fill_matrix(p, b[0].buf, storage, cut, b[3].buf, b[4].buf);
    return release(b, 5, ok);
}

static PyObject *factorize(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[3];
    if (!PyArg_ParseTuple(args, "O&y*y*w*", as_plan, &plan, &b[0], &b[1], &b[2])) return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(&b[0], p->connections, "coupling") && holds_lanes(&b[1], p->cells, "diagonal") &&
                    holds_lanes(&b[2], p->factor_length, "factor");
    if (ok) plan->kernels->factorize(p, b[0].buf, b[1].buf, b[2].buf);
    return release(b, 3, ok);
}

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[3];
    if (!PyArg_ParseTuple(args, "O&y*y*w*", as_plan, &plan, &b[0], &b[1], &b[2])) return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(&b[0], p->factor_length, "factor") && holds_lanes(&b[1], p->cells, "rhs") &&
                    holds_lanes(&b[2], p->cells, "solution");
    if (ok) plan->kernels->solve(p, b[0].buf, memmove(b[2].buf, b[1].buf, b[1].len));
    return release(b, 3, ok);
}

static PyObject *vector_paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyList_New(0);
    for (const Kernels *const *kernels = kernels_available(); names && *kernels; kernels++) {
        PyObject *name = PyUnicode_FromString((*kernels)->name);
        if (!name || PyList_Append(names, name) < 0) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyMethodDef methods[] = {
    {"analyse", analyse, METH_VARARGS, NULL},
    {"interleave", interleave, METH_VARARGS, NULL},
    {"separate", separate, METH_VARARGS, NULL},
    {"within", within, METH_VARARGS, NULL},
    {"in_series", in_series, METH_VARARGS, NULL},
    {"add_inflow", add_inflow, METH_VARARGS, NULL},
    {"begin_step", begin_step, METH_VARARGS, NULL},
    {"fill_matrix", fill_matrix, METH_VARARGS, NULL},
    {"factorize", factorize, METH_VARARGS, NULL},
    {"solve", solve, METH_VARARGS, NULL},
    {"vector_paths", vector_paths, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static int add_methods(PyObject *module)
{
    return PyModule_AddFunctions(module, graph_methods) || PyModule_AddFunctions(module, pathline_methods) ? -1 : 0;
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_methods}, {0, NULL}};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_lanes", .m_methods = methods, .m_slots = slots};

PyMODINIT_FUNC PyInit__lanes(void) { return PyModuleDef_Init(&module); }
