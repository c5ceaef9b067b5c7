/* The Python module _lanes, and its binding of the linear kernels of lanes.h. _lanes.pyi has the signatures. */
#include "binding.h"

static void plan_free(Plan *plan)
{
    pattern_free(&plan->pattern);
    free(plan);
}

static void capsule_free(PyObject *capsule) { plan_free(PyCapsule_GetPointer(capsule, CAPSULE)); }

/* `ends` are the first and the second cells. `order` may be NULL. */
static bool is_graph(Py_ssize_t cells, const Py_buffer ends[2], const int32_t *order)
{
    const int32_t *first = ends[0].buf, *second = ends[1].buf;
    const Py_ssize_t connections = ends[0].len / 4;
    char *seen = cells > 0 ? calloc(cells, 1) : NULL;
    bool ok = seen && connections < INT32_MAX / 2 && ends[0].len == ends[1].len;
    for (Py_ssize_t j = 0; ok && order && j < cells; j++) ok = order[j] >= 0 && order[j] < cells && !seen[order[j]]++;
    for (Py_ssize_t c = 0; ok && c < connections; c++)
        ok = first[c] >= 0 && first[c] < cells && second[c] >= 0 && second[c] < cells && first[c] != second[c];
    free(seen);
    if (!ok) PyErr_SetString(PyExc_ValueError, "connections must join two cells, and the order name each once");
    return ok;
}

static const Path *find_path(const char *name)
{
    if (!strcmp(scalar_path()->linear->name, name)) return scalar_path();
    for (const Path *const *path = paths_available(); *path; path++)
        if (!strcmp((*path)->linear->name, name)) return *path;
    PyErr_Format(PyExc_ValueError, "this processor has no vector path '%s'", name);
    return NULL;
}

static PyObject *make_plan(int32_t cells, const Py_buffer ends[2], const int32_t *order, int limit, const char *name)
{
    const Path *path = find_path(name);
    if (!path || !is_graph(cells, ends, order)) return NULL;
    Plan *plan = calloc(1, sizeof(Plan));
    if (!plan) return PyErr_NoMemory();
    const int64_t entries = pattern_build(&plan->pattern, cells, ends[0].len / 4, ends[0].buf, ends[1].buf, order, limit);
    plan->path = path, plan->kernels = path->linear;
    if (entries < 0 || entries > limit) {
        plan_free(plan);
        return entries > limit ? Py_NewRef(Py_None) : PyErr_NoMemory();
    }
    PyObject *capsule = PyCapsule_New(plan, CAPSULE, capsule_free);
    const Pattern *p = &plan->pattern;
    return order ? Py_BuildValue("NLL", capsule, (long long)p->factor_length, (long long)p->fronts_length) : capsule;
}

static PyObject *analyse(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[3];
    int limit;
    const char *path;
    if (!PyArg_ParseTuple(args, "y*y*y*is", &b[0], &b[1], &b[2], &limit, &path)) return NULL;
    PyObject *result = make_plan(b[2].len / 4, b, b[2].buf, limit, path);
    release(b, 3, false);
    return result;
}

static PyObject *unfactored(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[2];
    int cells;
    const char *path;
    if (!PyArg_ParseTuple(args, "iy*y*s", &cells, &b[0], &b[1], &path)) return NULL;
    PyObject *result = make_plan(cells, b, NULL, 0, path);
    release(b, 2, false);
    return result;
}

static PyObject *transpose(PyObject *args, bool into_lanes)
{
    Plan *plan;
    Py_buffer b[2];
    if (!PyArg_ParseTuple(args, "O&y*w*", as_plan, &plan, &b[0], &b[1])) return NULL;
    const size_t cells = items_in(plan, &b[0]);
    const bool ok = holds_lanes(plan, &b[0], cells, "source") && holds_lanes(plan, &b[1], cells, "target");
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
    const bool inside = plan->kernels->within(items_in(plan, &head), head.buf, low, high);
    PyBuffer_Release(&head);
    return PyBool_FromLong(inside);
}

static PyObject *in_series(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[4];
    if (!PyArg_ParseTuple(args, "O&y*y*w*w*", as_plan, &plan, &b[0], &b[1], &b[2], &b[3])) return NULL;
    const int64_t cells = items_in(plan, &b[2]), connections = items_in(plan, &b[3]);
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
    const bool ok = holds_lanes(plan, &b[0], p->connections, "conductance") && holds_lanes(plan, &b[1], p->cells, "head") &&
                    holds_lanes(plan, &b[2], p->cells, "out");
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
    const bool ok = holds_lanes(plan, &b[0], p->connections, "conductance") && holds(&b[1], p->cells, "shared") &&
                    as_list(&b[2], p->cells, "fixed", &fixed) && holds(&b[3], fixed.count, "values") &&
                    holds_lanes(plan, &b[4], p->cells, "before") && holds_lanes(plan, &b[5], p->cells, "head") &&
                    holds_lanes(plan, &b[6], p->cells, "rhs");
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
    const bool ok = holds_lanes(plan, &b[0], p->connections, "conductance") && as_spread(plan, &b[1], p->cells, "storage", &storage) &&
                    as_list(&b[2], p->connections, "cut", &cut) && holds_lanes(plan, &b[3], p->connections, "coupling") &&
                    holds_lanes(plan, &b[4], p->cells, "diagonal");
    if (ok) plan->kernels->fill_matrix(p, b[0].buf, storage, cut, b[3].buf, b[4].buf);
    return release(b, 5, ok);
}

static PyObject *factorize(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[3];
    if (!PyArg_ParseTuple(args, "O&y*y*w*", as_plan, &plan, &b[0], &b[1], &b[2])) return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(plan, &b[0], p->connections, "coupling") && holds_lanes(plan, &b[1], p->cells, "diagonal") &&
                    holds_lanes(plan, &b[2], p->factor_length, "factor");
    if (ok) plan->kernels->factorize(p, b[0].buf, b[1].buf, b[2].buf);
    return release(b, 3, ok);
}

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args)
{
    Plan *plan;
    Py_buffer b[3];
    if (!PyArg_ParseTuple(args, "O&y*y*w*", as_plan, &plan, &b[0], &b[1], &b[2])) return NULL;
    const Pattern *p = &plan->pattern;
    const bool ok = holds_lanes(plan, &b[0], p->factor_length, "factor") && holds_lanes(plan, &b[1], p->cells, "rhs") &&
                    holds_lanes(plan, &b[2], p->cells, "solution");
    if (ok) plan->kernels->solve(p, b[0].buf, memmove(b[2].buf, b[1].buf, b[1].len));
    return release(b, 3, ok);
}

static PyObject *vector_paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyList_New(0);
    for (const Path *const *path = paths_available(); names && *path; path++) {
        PyObject *name = PyUnicode_FromString((*path)->linear->name);
        if (!name || PyList_Append(names, name) < 0) Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyMethodDef methods[] = {
    {"analyse", analyse, METH_VARARGS, NULL},
    {"unfactored", unfactored, METH_VARARGS, NULL},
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
    PyMethodDef *const tables[] = {graph_methods, multigrid_methods, coupled_methods,
                                   pathline_methods, fan_methods, overlap_methods};
    for (size_t k = 0; k < sizeof tables / sizeof *tables; k++)
        if (PyModule_AddFunctions(module, tables[k])) return -1;
    return 0;
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_methods}, {0, NULL}};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_lanes", .m_methods = methods, .m_slots = slots};

PyMODINIT_FUNC PyInit__lanes(void) { return PyModuleDef_Init(&module); }
