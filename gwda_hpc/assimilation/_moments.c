/* Loops over an ensemble for which NumPy needs many passes, or one call a column: moments, samples and normal scores.
 *
 * An ensemble x is (members, n) of doubles. The first two functions take it with any strides; all else is contiguous.
 *
 *     add_shifted_sums    sums[0][i] += x[m][i] - shift[i], and sums[1][i] += its square, for all members m
 *     sample              out[m][p] = the sum of weights[p][k] * x[m][columns[p][k]] over a point's four corners k
 *     to_scores           values to normal scores in place, and from_scores back; see scores.h
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <string.h>

#include "scores.h"

#define CORNERS 4

static bool is_matrix(const Py_buffer *buffer) { return buffer->ndim == 2 && !strcmp(buffer->format, "d"); }

static inline __attribute__((always_inline)) void
add_members(const int count, const double *restrict x, const Py_ssize_t member_stride, const Py_ssize_t value_stride,
            const Py_ssize_t n, const double *restrict shift, double *restrict sum, double *restrict squares)
{
    for (Py_ssize_t i = 0; i < n; i++) {
        double first = 0, second = 0;
        for (int m = 0; m < count; m++) {
            const double deviation = x[m * member_stride + i * value_stride] - shift[i];
            first += deviation;
            second += deviation * deviation;
        }
        sum[i] += first;
        squares[i] += second;
    }
}

/* The loader picks the widest that the processor has. */
#if defined(__x86_64__) && defined(__GLIBC__)
__attribute__((target_clones("avx512f", "avx2", "default")))
#endif
static void add_sums(const Py_buffer *members, const double *shift, double *sums)
{
    const Py_ssize_t count = members->shape[0], n = members->shape[1];
    const Py_ssize_t down = members->strides[0] / 8, across = members->strides[1] / 8;
    const double *x = members->buf;
    Py_ssize_t m = 0;
    /* The two usual layouts are spelt out, so that the compiler sees constant strides and vectorizes. */
    for (; across == 1 && m + 8 <= count; m += 8) add_members(8, x + m * down, down, 1, n, shift, sums, sums + n);
    for (; down == 1 && across == 8 && m + 8 <= count; m += 8) add_members(8, x + m, 1, 8, n, shift, sums, sums + n);
    for (; m < count; m++) add_members(1, x + m * down, down, across, n, shift, sums, sums + n);
}

static PyObject *add_shifted_sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *array, *result = NULL;
    Py_buffer members, shift, sums;
    if (!PyArg_ParseTuple(args, "Oy*w*", &array, &shift, &sums)) return NULL;
    if (PyObject_GetBuffer(array, &members, PyBUF_RECORDS_RO) == 0) {
        if (is_matrix(&members) && shift.len == 8 * members.shape[1] && sums.len == 2 * shift.len) {
            add_sums(&members, shift.buf, sums.buf);
            result = Py_NewRef(Py_None);
        } else {
            PyErr_SetString(PyExc_ValueError, "expected doubles of shapes (members, n), (n,) and (2, n)");
        }
        PyBuffer_Release(&members);
    }
    PyBuffer_Release(&shift);
    PyBuffer_Release(&sums);
    return result;
}

static bool interpolate(const Py_buffer *members, const int64_t *columns, const double *weights, Py_ssize_t points, double *out)
{
    const Py_ssize_t down = members->strides[0] / 8, across = members->strides[1] / 8;
    for (Py_ssize_t k = 0; k < CORNERS * points; k++)
        if (columns[k] < 0 || columns[k] >= members->shape[1]) return false;
    for (Py_ssize_t m = 0; m < members->shape[0]; m++) {
        const double *x = (const double *)members->buf + m * down;
        for (Py_ssize_t point = 0; point < points; point++) {
            double sum = 0;
            for (Py_ssize_t k = CORNERS * point; k < CORNERS * (point + 1); k++) sum += weights[k] * x[columns[k] * across];
            *out++ = sum;
        }
    }
    return true;
}

static PyObject *sample(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *array, *result = NULL;
    Py_buffer members, columns, weights, out;
    if (!PyArg_ParseTuple(args, "Oy*y*w*", &array, &columns, &weights, &out)) return NULL;
    if (PyObject_GetBuffer(array, &members, PyBUF_RECORDS_RO) == 0) {
        const Py_ssize_t points = weights.len / 8 / CORNERS;
        if (is_matrix(&members) && columns.len == weights.len && out.len == 8 * members.shape[0] * points &&
            interpolate(&members, columns.buf, weights.buf, points, out.buf))
            result = Py_NewRef(Py_None);
        else PyErr_SetString(PyExc_ValueError, "expected (members, n), (points, 4) indices below n and weights, and (members, points)");
        PyBuffer_Release(&members);
    }
    PyBuffer_Release(&columns);
    PyBuffer_Release(&weights);
    PyBuffer_Release(&out);
    return result;
}

static PyObject *map_scores(PyObject *args, int forward)
{
    Py_buffer tables, x;
    int knots;
    double outermost;
    if (!PyArg_ParseTuple(args, "y*idw*", &tables, &knots, &outermost, &x)) return NULL;
    const Py_ssize_t columns = knots > 1 ? tables.len / 8 / knots : -1;
    const int ok = columns > 0 ? x.len % (8 * columns) == 0 : !columns && !x.len;
    if (!ok) PyErr_SetString(PyExc_ValueError, "expected doubles of shapes (n, knots) and (members, n)");
    else if (columns) (forward ? to_scores : from_scores)(tables.buf, knots, outermost, x.len / 8 / columns, columns, x.buf);
    PyBuffer_Release(&tables);
    PyBuffer_Release(&x);
    return ok ? Py_NewRef(Py_None) : NULL;
}

static PyObject *forward(PyObject *Py_UNUSED(module), PyObject *args) { return map_scores(args, 1); }

static PyObject *back(PyObject *Py_UNUSED(module), PyObject *args) { return map_scores(args, 0); }

static PyMethodDef methods[] = {
    {"add_shifted_sums", add_shifted_sums, METH_VARARGS, NULL},
    {"sample", sample, METH_VARARGS, NULL},
    {"to_scores", forward, METH_VARARGS, NULL},
    {"from_scores", back, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_moments", .m_methods = methods};

PyMODINIT_FUNC PyInit__moments(void) { return PyModuleDef_Init(&module); }
