/* Particle tracking in cells that are polygons, and its Python binding. flow/fans.py prepares the input.
 *
 * A cell is a fan of triangular prisms. In plan, each has the lowest-order Raviart-Thomas velocity, in which paths are
 * straight. Downwards the speed is linear, as in Pollock (1988).
 */
#include "pathlines.h"

enum { SIDE, TOP, BOTTOM }; /* a prism's outer faces; face 3 * prism + kind */
enum { APEX, TAIL, HEAD };  /* a triangle's corners, anticlockwise */

typedef struct {
    double out[3];  /* the flow through the face opposite each corner, over twice the volume of water */
    double down[2]; /* the speed at the top and at the bottom, in heights a unit of time */
    int32_t across[3], cell, next, previous;
} Prism; /* all that a usual step reads, in one cache line */

typedef struct {
    const int32_t *start;                  /* each cell's first prism */
    const double (*apex)[2], (*corner)[2]; /* of each cell; and each prism's tail */
    const double *share;                   /* each prism's, of its cell's volume */
    const int32_t (*across)[3];            /* the prism beyond each face, or -1 if the openings must be searched */
    const int32_t *opening_start;          /* each face's first opening: a part through which a connection passes */
    const int32_t *end;                    /* each opening's: twice its connection, plus one in the second cell */
    const double *portion, (*patch)[3];    /* its share of the connection's flow; its share of the face, and x and y */
    const int32_t *end_cell;               /* the cell at each end */
    const double *onward, *recharge, *pores; /* the member's flows, and each cell's volume of water */
    Sinks sinks;
    Prism *prism;
} Fans;

typedef struct {
    int32_t prism;
    double weight[3], depth, time; /* barycentric in plan, and from 0 at the top to 1 at the bottom */
    uint64_t seed;
} Particle;

/* ---- The velocity in a cell ---- */

static double outflow(const Fans *f, int32_t opening)
{
    const int32_t end = f->end[opening];
    return f->portion[opening] * (end % 2 ? -f->onward[end / 2] : f->onward[end / 2]);
}

typedef struct {
    double in, out;
} Exchange;

/* The flows through a face. What comes in counts without the share that the cell's sinks take. */
static Exchange exchange(const Fans *f, int32_t prism, int kind)
{
    Exchange sum = {0, 0};
    for (int32_t k = f->opening_start[3 * prism + kind]; k < f->opening_start[3 * prism + kind + 1]; k++) {
        const double flow = outflow(f, k);
        *(flow > 0 ? &sum.out : &sum.in) += fabs(flow);
    }
    sum.in *= 1 - f->sinks.lost[f->prism[prism].cell];
    return sum;
}

static double net_outflow(const Fans *f, int32_t prism, int kind)
{
    const Exchange flows = exchange(f, prism, kind);
    return flows.out - flows.in;
}

static bool is_uncovered(const Fans *f, int32_t prism)
{
    return f->opening_start[3 * prism + TOP] == f->opening_start[3 * prism + TOP + 1];
}

static void link_prisms(const Fans *f, int32_t cell)
{
    const int32_t first = f->start[cell], last = f->start[cell + 1] - 1;
    for (int32_t t = first; t <= last; t++) {
        f->prism[t] = (Prism){.cell = cell, .next = t < last ? t + 1 : first, .previous = t > first ? t - 1 : last};
        memcpy(f->prism[t].across, f->across[t], sizeof *f->across);
    }
}

/* Find the flows between a cell's prisms that spread its sources evenly, and have no circulation about the apex.
 *
 * They are those of the water that the sinks leave, so no particle ends in a sink that has had its share already.
 */
static void set_speeds(const Fans *f, int32_t cell)
{
    const int32_t first = f->start[cell], end = f->start[cell + 1];
    const double lost = f->sinks.lost[cell];
    double uncovered = 0, source = 0;
    for (int32_t t = first; t < end; t++) uncovered += f->share[t] * is_uncovered(f, t);
    for (int32_t t = first; t < end; t++) {
        Prism *p = &f->prism[t];
        p->out[APEX] = net_outflow(f, t, SIDE);
        p->down[0] = is_uncovered(f, t) ? (1 - lost) * f->recharge[cell] * f->share[t] / uncovered : -net_outflow(f, t, TOP);
        p->down[1] = net_outflow(f, t, BOTTOM);
        source += p->out[APEX] + p->down[1] - p->down[0];
    }

    double around = 0, circulation = 0, by_around = 0;
    for (int32_t t = first; t < end; t++) {
        Prism *p = &f->prism[t];
        const double spreading = source * f->share[t] - (p->down[1] - p->down[0]);
        p->out[HEAD] = -around;
        p->out[TAIL] = around += spreading - p->out[APEX];
        for (int axis = 0; axis < 2; axis++) {
            const double tail = f->corner[t][axis] - f->apex[cell][axis], head = f->corner[p->next][axis] - f->apex[cell][axis];
            const double mean = spreading * (tail + head) / 3 - p->out[TAIL] * tail - p->out[HEAD] * head;
            circulation += mean * (head - tail) / f->share[t];
            by_around += (head - tail) * (head - tail) / f->share[t];
        }
    }
    f->prism[end - 1].out[TAIL] = 0; /* but for rounding it is, and both sides of a spoke must agree on its direction */

    /* Water passes as quickly as if the sinks took their share along the way, and not at the entry. */
    const double pores = f->pores[cell] * (lost > 0 ? (lost - 1) * log1p(-lost) / lost : 1);
    for (int32_t t = first; t < end; t++) {
        Prism *p = &f->prism[t];
        p->out[TAIL] -= circulation / by_around;
        p->out[HEAD] += circulation / by_around;
        for (int k = 0; k < 3; k++) p->out[k] /= 2 * pores * f->share[t];
        for (int k = 0; k < 2; k++) p->down[k] /= pores * f->share[t];
    }
}

/* ---- Through a cell ---- */

/* log(1 + x) / x and (exp(x) - 1) / x. In most steps x is small, and the series is several times as quick. */
static inline double log_ratio(double x)
{
    return fabs(x) < 0.02 ? 1 - x * (1. / 2 - x * (1. / 3 - x * (1. / 4 - x * (1. / 5)))) : log1p(x) / x;
}

static inline double exp_ratio(double x)
{
    return fabs(x) < 0.05 ? 1 + x * (1. / 2 + x * (1. / 6 + x * (1. / 24 + x * (1. / 120)))) : expm1(x) / x;
}

static inline double within_unit(double x) { return x > 0 ? (x < 1 ? x : 1) : 0; }

static inline void place(Particle *p, int32_t prism, double apex, double tail, double head)
{
    p->prism = prism, p->weight[APEX] = apex, p->weight[TAIL] = tail, p->weight[HEAD] = head;
}

/* Put a particle at the point of a prism that has about these weights. */
static void place_near(Particle *p, int32_t prism, const double weight[3])
{
    const double tail = within_unit(weight[TAIL]), head = within_unit(weight[HEAD]);
    const double sum = within_unit(weight[APEX]) + tail + head;
    if (sum > 0) place(p, prism, within_unit(weight[APEX]) / sum, tail / sum, head / sum);
    else place(p, prism, 1, 0, 0);
}

/* Move a particle from a stagnation point, as in a well that injects, to the cell's widest way out. */
static int take_widest_way(const Fans *f, Particle *p)
{
    const int32_t cell = f->prism[p->prism].cell;
    double widest = 0, all = 0;
    int found = -1;
    for (int32_t t = f->start[cell]; t < f->start[cell + 1]; t++)
        for (int kind = SIDE; kind <= BOTTOM; kind++) {
            const double out = exchange(f, t, kind).out;
            all += out;
            if (out > widest) widest = out, found = kind, place(p, t, 0, 0.5, 0.5);
        }
    if (found > SIDE) place(p, p->prism, 1. / 3, 1. / 3, 1. / 3);
    if (found >= 0) p->time += f->pores[cell] / all;
    return found;
}

/* Move a particle to an outer face of its cell, and return the face's kind; -1 if nothing leaves the cell. */
static inline int cross_cell(const Fans *f, Particle *p)
{
    const int32_t cell = f->prism[p->prism].cell;
    for (int32_t steps = 4 * (f->start[cell + 1] - f->start[cell]); steps > 0; steps--) {
        const Prism *prism = &f->prism[p->prism];
        /* In a time t, the weights change by rate * reach, with reach = (exp(growth t) - 1) / growth. */
        const double growth = prism->out[APEX] + prism->out[TAIL] + prism->out[HEAD];
        double rate[3], reach = INFINITY, *weight = p->weight;
        int opposite = -1;
        for (int k = 0; k < 3; k++) {
            rate[k] = growth * weight[k] - prism->out[k];
            const double own = (prism->out[k] > 0) & (rate[k] < 0) ? -weight[k] / rate[k] : INFINITY;
            opposite = own < reach ? k : opposite;
            reach = own < reach ? own : reach;
        }
        const double stay = opposite < 0 ? INFINITY : reach * log_ratio(growth * reach);
        const double stretch = prism->down[1] - prism->down[0], sinking = prism->down[0] + stretch * p->depth;
        const double depth = sinking ? p->depth + sinking * stay * exp_ratio(stretch * stay) : p->depth;
        if (!(depth >= 0 && depth <= 1)) {
            int lower;
            const double leaving = time_to_leave(prism->down, p->depth, &lower);
            if (leaving < stay) {
                reach = leaving * exp_ratio(growth * leaving);
                for (int k = 0; k < 3; k++) weight[k] += rate[k] ? rate[k] * reach : 0;
                place_near(p, p->prism, weight);
                p->time += leaving;
                return lower ? BOTTOM : TOP;
            }
        }
        if (!(stay < INFINITY)) break;
        p->time += stay, p->depth = within_unit(depth);
        const double along = within_unit(opposite == TAIL ? weight[HEAD] + rate[HEAD] * reach : weight[TAIL] + rate[TAIL] * reach);
        if (opposite == APEX) return place(p, p->prism, 0, along, 1 - along), SIDE;
        if (opposite == TAIL) place(p, prism->next, 1 - along, along, 0);
        else place(p, prism->previous, 1 - along, 0, along);
    }
    return take_widest_way(f, p);
}

/* ---- From cell to cell, where the faces of the two do not match ---- */

static inline int facing(int kind) { return kind == SIDE ? SIDE : TOP + BOTTOM - kind; }

/* A number in [0, 1) that depends only on the particle's first cell and its earlier draws (SplitMix64). */
static double draw(Particle *p)
{
    uint64_t z = p->seed += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

/* Find the weights of a point in a prism's face, and return how far outside it lies. Only the order of that counts. */
static double weigh(const Fans *f, int32_t prism, int kind, const double point[2], double weight[3])
{
    const double *apex = f->apex[f->prism[prism].cell], *tail = f->corner[prism], *head = f->corner[f->prism[prism].next];
    const double x = point[0] - tail[0], y = point[1] - tail[1], side_x = head[0] - tail[0], side_y = head[1] - tail[1];
    if (kind == SIDE) {
        const double along = within_unit((x * side_x + y * side_y) / (side_x * side_x + side_y * side_y));
        weight[APEX] = 0, weight[TAIL] = 1 - along, weight[HEAD] = along;
        return hypot(x - along * side_x, y - along * side_y);
    }
    const double spoke_x = apex[0] - tail[0], spoke_y = apex[1] - tail[1], area = side_x * spoke_y - side_y * spoke_x;
    weight[APEX] = (side_x * y - side_y * x) / area;
    weight[HEAD] = (x * spoke_y - y * spoke_x) / area;
    weight[TAIL] = 1 - weight[APEX] - weight[HEAD];
    return area > 0 ? -fmin(weight[APEX], fmin(weight[TAIL], weight[HEAD])) : INFINITY;
}

typedef struct {
    int32_t prism, opening; /* -1 if the connection has no other end */
    double weight[3], outside;
} Landing;

/* Where a particle arrives that leaves at a point, through an opening in a face of this kind. */
static Landing landing(const Fans *f, int32_t opening, int kind, const double point[2])
{
    const int32_t end = f->end[opening] ^ 1, cell = f->end_cell[end];
    Landing best = {-1, -1, {0}, INFINITY};
    for (int32_t t = f->start[cell]; t < f->start[cell + 1]; t++)
        for (int32_t face = 3 * t + facing(kind), k = f->opening_start[face]; k < f->opening_start[face + 1]; k++) {
            if (f->end[k] != end) continue;
            Landing own = {.prism = t, .opening = k};
            own.outside = weigh(f, t, kind, point, own.weight);
            if (best.prism < 0 || own.outside < best.outside) best = own;
        }
    return best;
}

/* The openings of a side lie above each other. A particle keeps its rank from the top, in the flow that it is part of. */
static Landing through_side(const Fans *f, Particle *p, const double point[2], double out)
{
    double above = p->depth * out, rank = 0;
    int32_t chosen = -1;
    for (int32_t k = f->opening_start[3 * p->prism]; k < f->opening_start[3 * p->prism + 1] && above >= 0; k++)
        if (outflow(f, k) > 0) chosen = k, rank = within_unit(above / outflow(f, k)), above -= outflow(f, k);
    const Landing found = landing(f, chosen, SIDE, point);
    if (found.prism < 0) return found;
    double in = 0;
    for (int32_t k = f->opening_start[3 * found.prism]; k < f->opening_start[3 * found.prism + 1]; k++) {
        const double own = fmax(-outflow(f, k), 0);
        if (k == found.opening) above = in + rank * own;
        in += own;
    }
    p->depth = within_unit(above / in);
    return found;
}

/* The openings of a top or a bottom lie side by side, and the velocity brings water to each by its area. A particle
 * takes the one at its place, but the surplus of those that carry less than that goes to those that carry more. */
static Landing through_level(const Fans *f, Particle *p, int kind, const double point[2], double out)
{
    const int32_t first = f->opening_start[3 * p->prism + kind], end = f->opening_start[3 * p->prism + kind + 1];
    Landing found = landing(f, first, kind, point);
    int32_t chosen = first;
    for (int32_t k = first + 1; k < end; k++) {
        const Landing own = landing(f, k, kind, point);
        if (own.outside < found.outside) found = own, chosen = k;
    }
    if (draw(p) * out * f->patch[chosen][0] < outflow(f, chosen)) return found;
    double wanting = 0;
    for (int32_t k = first; k < end; k++) {
        const double own = outflow(f, k) - out * f->patch[k][0];
        if (own > 0 && draw(p) * (wanting += own) <= own) chosen = k;
    }
    return landing(f, chosen, kind, &f->patch[chosen][1]);
}

/* Move a particle from a face of this kind into the next cell. False if there is none. */
static bool change_cell(const Fans *f, Particle *p, int kind)
{
    const Prism *prism = &f->prism[p->prism];
    const double out = exchange(f, p->prism, kind).out;
    if (!(out > 0)) return false;
    double point[2];
    for (int axis = 0; axis < 2; axis++)
        point[axis] = p->weight[APEX] * f->apex[prism->cell][axis] + p->weight[TAIL] * f->corner[p->prism][axis] +
                      p->weight[HEAD] * f->corner[prism->next][axis];
    const Landing found = kind == SIDE ? through_side(f, p, point, out) : through_level(f, p, kind, point, out);
    if (found.prism >= 0) place_near(p, found.prism, found.weight);
    return found.prism >= 0;
}

/* The velocity knows only a face's net flow. So where water passes both ways, as much as can leaves again at once. */
static bool turns_back(const Fans *f, Particle *p, int kind)
{
    const Exchange flows = exchange(f, p->prism, kind);
    return flows.out > 0 && draw(p) * flows.in < flows.out;
}

static void track(const Fans *f, int32_t first)
{
    Particle p = {f->start[first], {1, 0, 0}, 0.5, 0, first};
    double water = 1;
    int kind = -1;
    bool turning = false;
    for (int64_t visited = 0; visited <= f->sinks.cells; visited++) {
        if (!pass_sinks(&f->sinks, first, f->prism[p.prism].cell, p.time, &water)) return;
        if ((kind = turning ? facing(kind) : cross_cell(f, &p)) < 0) return;
        const int32_t across = f->prism[p.prism].across[kind];
        if (across < 0 && !change_cell(f, &p, kind)) return;
        if (across >= 0 && kind == SIDE) place(&p, across, 0, p.weight[HEAD], p.weight[TAIL]);
        else if (across >= 0) p.prism = across;
        if (kind != SIDE) p.depth = kind == TOP;
        turning = across < 0 && turns_back(f, &p, facing(kind));
    }
}

/* ---- The binding ---- */

/* Whether a buffer holds the starts of `count` stretches of at least `least` items, which make up `total`. */
static bool parts(const Py_buffer *buffer, int64_t count, int32_t least, int64_t total, const char *name)
{
    if (!indexes(buffer, count + 1, 0, total + 1, name)) return false;
    const int32_t *start = buffer->buf;
    bool ok = start[0] == 0 && start[count] == total;
    for (int64_t k = 0; k < count; k++) ok &= start[k + 1] - start[k] >= least;
    if (!ok) PyErr_Format(PyExc_ValueError, "%s must rise from 0 to %lld", name, (long long)total);
    return ok;
}

static PyObject *capture_in_fans(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer b[20];
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*y*w*", &b[0], &b[1], &b[2], &b[3], &b[4], &b[5], &b[6],
                          &b[7], &b[8], &b[9], &b[10], &b[11], &b[12], &b[13], &b[14], &b[15], &b[16], &b[17], &b[18], &b[19]))
        return NULL;
    Fans f = {b[0].buf, b[1].buf, b[2].buf,  b[3].buf,  b[4].buf,  b[5].buf, b[6].buf, b[7].buf,
              b[8].buf, b[9].buf, b[11].buf, b[12].buf, b[13].buf, {0},      NULL};
    const int64_t cells = b[14].len / 8, prisms = b[3].len / 8, openings = b[7].len / 8, ends = 2 * (b[11].len / 8);
    bool ok = as_sinks(&b[14], &f.sinks) && parts(&b[0], cells, 3, prisms, "start") && holds(&b[1], 2 * cells, "apex") &&
              holds(&b[2], 2 * prisms, "corner") && indexes(&b[4], 3 * prisms, -1, prisms, "across") &&
              parts(&b[5], 3 * prisms, 0, openings, "opening_start") && indexes(&b[6], openings, 0, ends, "end") &&
              holds(&b[8], 3 * openings, "patch") && indexes(&b[9], ends, 0, cells, "end_cell") &&
              indexes(&b[10], cells, 0, cells, "order") && holds(&b[12], cells, "recharge") && holds(&b[13], cells, "pores");
    if (ok && !(f.prism = aligned_alloc(64, (prisms * sizeof(Prism) / 64 + 1) * 64))) ok = PyErr_NoMemory();
    for (int32_t cell = 0; ok && cell < cells; cell++) {
        link_prisms(&f, cell);
        if (f.sinks.lost[cell] < 1) set_speeds(&f, cell);
    }
    for (int32_t k = 0; ok && k < cells; k++) track(&f, ((const int32_t *)b[10].buf)[k]);
    free(f.prism);
    return release(b, 20, ok);
}

PyMethodDef fan_methods[] = {{"capture_in_fans", capture_in_fans, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
