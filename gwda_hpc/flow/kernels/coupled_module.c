/* The Python binding of the kernels of coupled.h, and the wires in double precision. _lanes.pyi has the signatures. */
#include "binding.h"
#include "coupled.h"

#define DOUBLES_IN(type) ((int64_t)(sizeof(type) / sizeof(double)))

static bool starts(const Py_buffer *buffer, int64_t count, int32_t end, int least_step, const char *name)
{
    if (!indexes(buffer, count + 1, 0, end + 1, name)) return false;
    return require(ascends(buffer, least_step) && !*(int32_t *)buffer->buf && ((int32_t *)buffer->buf)[count] == end, name);
}

static bool has_sections(const Py_buffer *table, int32_t sections)
{
    bool ok = true;
    for (const Reach *r = table->buf, *end = r + table->len / sizeof *r; r < end; r++) ok &= r->section >= 0 && r->section < sections;
    return require(ok, "a reach has no section");
}

static PyObject *route_members(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[11];
    if (!PyArg_ParseTuple(args, "(y*y*y*y*y*y*)y*y*y*w*w*", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6], &b[7], &b[8], &b[9], &b[10]))
        return NULL;
    const int64_t reaches = b[0].len / 4, outlets = b[2].len / 4, sections = b[4].len / 4 - 1, wires = 3 * reaches + outlets;
    const int64_t members = reaches ? b[8].len / (8 * reaches) : 0, own = b[7].len > reaches * (int64_t)sizeof(Reach);
    const Channels network = {reaches, b[0].buf, b[1].buf, b[2].buf, b[3].buf, b[6].buf, b[4].buf, b[5].buf};
    bool ok = indexes(&b[0], reaches, 0, reaches, "order") && starts(&b[1], reaches, outlets, 0, "outlet_start") &&
              indexes(&b[2], outlets, 0, reaches, "target") && indexes(&b[3], outlets, SHARE, EXCESS + 1, "rule") &&
              require(sections > 0, "section_start") && starts(&b[4], sections, b[5].len / sizeof(Station), 1, "section_start") &&
              holds(&b[6], outlets, "amount") && holds(&b[7], (own ? members : 1) * reaches * DOUBLES_IN(Reach), "reaches") &&
              has_sections(&b[7], sections) && holds(&b[8], members * reaches, "head") &&
              holds(&b[9], members * reaches * DOUBLES_IN(Routed), "routed") && holds(&b[10], members * wires, "weights");
    int64_t routed_outlets = 0;
    for (int64_t k = 0; ok && k < reaches; k++) routed_outlets += network.outlet_start[network.order[k] + 1] - network.outlet_start[network.order[k]];
    ok = ok && require(routed_outlets == outlets, "order must name each reach once");
    for (int64_t m = 0; ok && m < members; m++)
        route(&network, (Reach *)b[7].buf + own * m * reaches, (double *)b[8].buf + m * reaches, (Routed *)b[9].buf + m * reaches,
              (double *)b[10].buf + m * wires);
    return release(b, 11, ok);
}

static PyObject *pump_members(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[7];
    Pumping how;
    if (!PyArg_ParseTuple(args, "(dppp)y*y*y*y*y*w*w*", &how.per_time, &how.upstream, &how.cascades, &how.eases_injection, &b[0],
                          &b[1], &b[2], &b[3], &b[4], &b[5], &b[6]))
        return NULL;
    const int32_t *start = b[0].buf;
    const int64_t wells = b[0].len / 4 - 1, members = wells > 0 ? b[4].len / (8 * wells) : 0;
    const int64_t screens = members ? b[3].len / (8 * members) : 0;
    const int64_t own_wells = b[1].len > wells * (int64_t)sizeof(Well), own_screens = b[2].len > screens * (int64_t)sizeof(Screen);
    const bool ok = require(members > 0, "there are no levels") && starts(&b[0], wells, screens, 1, "screen_start") &&
                    holds(&b[1], (own_wells ? members : 1) * wells * DOUBLES_IN(Well), "wells") &&
                    holds(&b[2], (own_screens ? members : 1) * screens * DOUBLES_IN(Screen), "screens") &&
                    holds(&b[3], members * screens, "head") && holds(&b[4], members * wells, "before") &&
                    holds(&b[5], members * wells * DOUBLES_IN(Pumped), "pumped") &&
                    holds(&b[6], members * screens * DOUBLES_IN(Passed), "passed");
    for (int64_t m = 0; ok && m < members; m++)
        for (int64_t w = 0; w < wells; w++)
            pump(how, (Well *)b[1].buf + own_wells * m * wells + w, start[w + 1] - start[w],
                 (Screen *)b[2].buf + own_screens * m * screens + start[w], (double *)b[3].buf + m * screens + start[w],
                 ((double *)b[4].buf)[m * wells + w], (Pumped *)b[5].buf + m * wells + w, (Passed *)b[6].buf + m * screens + start[w]);
    return release(b, 7, ok);
}

static PyObject *add_wired(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[5];
    int cells, nodes;
    if (!PyArg_ParseTuple(args, "(iiy*y*)y*y*w*", &cells, &nodes, &b[0], &b[1], &b[2], &b[3], &b[4])) return NULL;
    const int32_t *source = b[0].buf, *target = b[1].buf;
    const int64_t count = b[0].len / 4, lanes = cells > 0 ? b[3].len / (8 * (int64_t)cells) : 0;
    const double *weight = b[2].buf, *x = b[3].buf;
    double *y = b[4].buf, *node = NULL;
    const bool ok = require(lanes > 0 && nodes >= 0, "there are no cells") && indexes(&b[0], count, 0, cells + nodes, "source") &&
                    indexes(&b[1], count, 0, cells + nodes, "target") && holds(&b[2], count * lanes, "weights") &&
                    holds(&b[3], cells * lanes, "x") && holds(&b[4], cells * lanes, "y") &&
                    ((node = calloc(nodes * lanes + 1, sizeof(double))) || PyErr_NoMemory());
    for (int64_t k = 0; ok && k < count; k++) {
        const double *from = source[k] < cells ? x + source[k] * lanes : node + (source[k] - cells) * lanes;
        double *to = target[k] < cells ? y + target[k] * lanes : node + (target[k] - cells) * lanes;
        for (int64_t lane = 0; lane < lanes; lane++) to[lane] += weight[k * lanes + lane] * from[lane];
    }
    free(node);
    return release(b, 5, ok);
}

PyMethodDef coupled_methods[] = {
    {"route", route_members, METH_VARARGS, NULL},
    {"pump", pump_members, METH_VARARGS, NULL},
    {"add_wired", add_wired, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
