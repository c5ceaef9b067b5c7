/* The Python binding of the multigrid of multigrid.h. _lanes.pyi has the signatures. */
#include "binding.h"

#ifdef __x86_64__
#include <xmmintrin.h>
/* A change fades with distance, down to subnormal numbers, on which some processors are a hundred times slower. */
#define WITHOUT_SUBNORMALS(call) \
    do { \
        const unsigned mode = _mm_getcsr(); \
        _mm_setcsr(mode | 0x8040), call, _mm_setcsr(mode); \
    } while (0)
#else
#define WITHOUT_SUBNORMALS(call) call
#endif

#define MULTIGRID "gwda_hpc.multigrid"

typedef struct {
    Multigrid multigrid;
    const Plan *plan;
    PyObject *owner; /* keeps the plan alive */
} Bound;

static void bound_free(PyObject *capsule)
{
    Bound *bound = PyCapsule_GetPointer(capsule, MULTIGRID);
    multigrid_free(&bound->multigrid);
    Py_DECREF(bound->owner);
    free(bound);
}

static int as_multigrid(PyObject *capsule, Bound **bound) { return !!(*bound = PyCapsule_GetPointer(capsule, MULTIGRID)); }

static bool fits_below(const Level *fine, int32_t cells, int32_t links)
{
    bool ok = true;
    for (int32_t k = 0; k < fine->cells; k++) ok &= fine->coarse[k] < cells;
    for (int32_t s = 0; s < fine->shares; s++) ok &= fine->share[s].target >> 1 < links;
    return ok;
}

static bool add_level(Multigrid *m, PyObject *level)
{
    Py_buffer b[7];
    if (!level || !PyArg_ParseTuple(level, "y*y*y*y*y*y*y*", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6])) return false;
    const int32_t *start = b[0].buf, columns = b[0].len / 4 - 1, lateral = b[1].len / 4, cells = b[3].len / 4;
    const int32_t shares = b[4].len / 4;
    bool ok = require(columns > 0 && !start[0] && start[columns] == cells && ascends(&b[0], 1), "columns must cover the cells") &&
              indexes(&b[1], lateral, 0, cells, "earlier") && indexes(&b[2], lateral, 0, cells, "later") &&
              require(ascends(&b[2], 0), "links must be in order of their later cell") &&
              indexes(&b[3], cells, 0, cells, "coarse") && indexes(&b[4], shares, 0, cells + lateral, "share_source") &&
              indexes(&b[5], shares, 0, INT32_MAX, "share_target") && require(b[6].len == b[4].len, "a share needs a weight") &&
              require(m->depth < MOST_LEVELS, "too many levels") &&
              require(!m->depth || fits_below(m->level + m->depth - 1, cells, cells + lateral), "a level points beyond the next");
    if (ok && !(ok = multigrid_add_level(m, columns, start, lateral, b[1].buf, b[2].buf, b[3].buf, shares, b[4].buf,
                                         b[5].buf, b[6].buf)))
        PyErr_NoMemory();
    release(b, 7, false);
    return ok;
}

static bool build(Bound *bound, PyObject *levels, const Py_buffer *order, const Py_buffer *source)
{
    Multigrid *m = &bound->multigrid;
    const Pattern *p = &bound->plan->pattern;
    for (Py_ssize_t depth = 0; depth < PyList_Size(levels); depth++)
        if (!add_level(m, PyList_GetItem(levels, depth))) return false;
    const Level *last = m->level + m->depth - 1;
    if (!(require(m->depth && m->level->cells == p->cells, "the first level must be the mesh") &&
          require(last->links == last->cells, "the last level must have no lateral links") &&
          indexes(order, p->cells, 0, p->cells, "order") && indexes(source, m->level->links, -1, 2 * p->connections, "source")))
        return false;
    for (int32_t c = p->cells; c < m->level->links; c++)
        if (!require(((const int32_t *)source->buf)[c] >= 0, "a lateral link needs a source")) return false;
    return multigrid_finish(m, order->buf, source->buf) || PyErr_NoMemory();
}

static PyObject *stack(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *owner, *levels, *capsule = NULL;
    Plan *plan;
    Py_buffer b[2];
    int symmetric;
    if (!PyArg_ParseTuple(args, "OO!y*y*p", &owner, &PyList_Type, &levels, &b[0], &b[1], &symmetric)) return NULL;
    if (as_plan(owner, &plan)) {
        Bound *bound = calloc(1, sizeof(Bound));
        if (bound && (capsule = PyCapsule_New(bound, MULTIGRID, bound_free))) {
            *bound = (Bound){{.lanes = plan->kernels->lanes, .symmetric = symmetric}, plan, Py_NewRef(owner)};
            if (!build(bound, levels, &b[0], &b[1])) Py_CLEAR(capsule);
        } else {
            free(bound), PyErr_NoMemory();
        }
    }
    release(b, 2, false);
    return capsule;
}

static PyObject *pair(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[4];
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &b[0], &b[1], &b[2], &b[3])) return NULL;
    const int32_t nodes = b[3].len / 4, entries = b[1].len / 4;
    const bool ok = indexes(&b[0], nodes + 1, 0, entries + 1, "start") && indexes(&b[1], entries, 0, nodes, "neighbour") &&
                    holds(&b[2], entries, "preference");
    const int32_t groups = ok ? pair_up(nodes, b[0].buf, b[1].buf, b[2].buf, b[3].buf) : 0;
    release(b, 4, false);
    return ok ? PyLong_FromLong(groups) : NULL;
}

static PyObject *prepare(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[3];
    Jacobian j;
    if (!PyArg_ParseTuple(args, "O&y*y*y*", as_multigrid, &bound, &b[0], &b[1], &b[2])) return NULL;
    const bool ok = as_jacobian(bound->plan, b, &j);
    if (ok) WITHOUT_SUBNORMALS(bound->plan->path->multigrid->prepare(&bound->multigrid, j));
    return release(b, 3, ok);
}

static PyObject *wire(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[3];
    int cells, nodes;
    if (!PyArg_ParseTuple(args, "O&(iiy*y*)y*", as_multigrid, &bound, &cells, &nodes, &b[0], &b[1], &b[2])) return NULL;
    const int64_t count = b[0].len / 4;
    const bool ok = require(cells == bound->plan->pattern.cells && nodes >= 0, "the wires are of another mesh") &&
                    indexes(&b[0], count, 0, cells + nodes, "source") && indexes(&b[1], count, 0, cells + nodes, "target") &&
                    holds_lanes(bound->plan, &b[2], count, "weights") &&
                    (multigrid_wire(&bound->multigrid, count, nodes, b[0].buf, b[1].buf, b[2].buf) || PyErr_NoMemory());
    return release(b, 3, ok);
}

static PyObject *forget(PyObject *Py_UNUSED(module), PyObject *capsule)
{
    Bound *bound;
    if (!as_multigrid(capsule, &bound)) return NULL;
    bound->multigrid.remembered = 0;
    Py_RETURN_NONE;
}

static PyObject *precondition(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[2];
    if (!PyArg_ParseTuple(args, "O&y*w*", as_multigrid, &bound, &b[0], &b[1])) return NULL;
    const Plan *plan = bound->plan;
    const bool ok = holds_lanes(plan, &b[0], plan->pattern.cells, "x") && holds_lanes(plan, &b[1], plan->pattern.cells, "y");
    if (ok) WITHOUT_SUBNORMALS(plan->path->multigrid->precondition(&bound->multigrid, b[0].buf, b[1].buf));
    return release(b, 2, ok);
}

static PyObject *iterate(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bound *bound;
    Py_buffer b[7];
    Jacobian j;
    Accuracy accuracy;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*(dddi)w*w*w*", as_multigrid, &bound, &b[0], &b[1], &b[2], &b[3], &accuracy.relative,
                          &accuracy.finest, &accuracy.coarsest, &accuracy.most_cycles, &b[4], &b[5], &b[6]))
        return NULL;
    const Plan *plan = bound->plan;
    const MultigridKernels *kernels = plan->path->multigrid;
    Multigrid *m = &bound->multigrid;
    Outcome outcome = {b[4].buf, b[5].buf, 0};
    const bool ok = as_jacobian(plan, b, &j) && holds_lanes(plan, &b[3], plan->pattern.cells, "rhs") &&
                    holds_lanes(plan, &b[4], 1, "pending") && holds_lanes(plan, &b[5], 1, "cycles") &&
                    holds_lanes(plan, &b[6], plan->pattern.cells, "solution");
    if (ok) memset(b[5].buf, 0, b[5].len);
    if (ok && m->symmetric)
        WITHOUT_SUBNORMALS(kernels->conjugate_gradients(m, &plan->pattern, j, b[3].buf, accuracy, b[6].buf, &outcome));
    else if (ok)
        WITHOUT_SUBNORMALS(kernels->bicgstab(m, b[3].buf, accuracy, b[6].buf, &outcome));
    release(b, 7, false);
    return ok ? PyFloat_FromDouble(outcome.error) : NULL;
}

PyMethodDef multigrid_methods[] = {
    {"pair", pair, METH_VARARGS, NULL},
    {"stack", stack, METH_VARARGS, NULL},
    {"prepare", prepare, METH_VARARGS, NULL},
    {"wire", wire, METH_VARARGS, NULL},
    {"forget", forget, METH_O, NULL},
    {"precondition", precondition, METH_VARARGS, NULL},
    {"iterate", iterate, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
