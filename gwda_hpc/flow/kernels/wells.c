/* Finds the level in one multi-aquifer well, as MODFLOW 6's MAW does. coupled.h describes the data. */
#include <math.h>

#include "coupled.h"

#define FAR 1e6 /* from the well's bottom; a well that needs a level beyond this gives what it can */

/* A flow into the well, with its derivatives by a cell's head and by the well's level. */
typedef struct {
    double value, by_head, by_level;
} Inflow;

/* A screen's conductance, as far as it is wet. */
static Inflow conductance(Pumping how, const Screen *s, double head, double level)
{
    if (!s->convertible) return (Inflow){s->conductance, 0, 0};
    const double of_head = how.upstream ? head >= level : 0.5, of_level = 1 - of_head, length = s->top - s->bottom;
    const double wet = (of_head * fmax(head - s->bottom, 0) + of_level * fmax(level - s->bottom, 0)) / length;
    const double slope = wet < 1 ? s->conductance / length : 0;
    return (Inflow){s->conductance * fmin(wet, 1), slope * of_head * (head > s->bottom), slope * of_level * (level > s->bottom)};
}

static Inflow through(Pumping how, const Screen *s, double head, double level)
{
    if (isnan(head)) return (Inflow){0};
    const Inflow c = conductance(how, s, head, level);
    const int falls_in = how.cascades && level < s->bottom && level < head;
    const int falls_out = how.cascades && head < s->bottom && head <= level && (s->convertible || level < s->bottom);
    const double rise = (falls_out ? s->bottom : head) - (falls_in ? s->bottom : level);
    return (Inflow){c.value * rise, c.by_head * rise + c.value * !falls_out, c.by_level * rise - c.value * !falls_in};
}

/* What a screen would give with the level at the well's limit. */
static Inflow at_limit(Pumping how, const Screen *s, double head, double level, double limit)
{
    if (isnan(head)) return (Inflow){0};
    const Inflow c = conductance(how, s, head, level);
    const double rise = fmax(head, s->bottom) - fmax(limit, s->bottom);
    return (Inflow){c.value * rise, c.by_head * rise + c.value * (head > s->bottom), c.by_level * rise};
}

/* A smooth step from zero at `from` to one, `over` higher. */
static Inflow eased(double level, double from, double over)
{
    const double s = level <= from ? 0 : level >= from + over ? 1 : (level - from) / over;
    return (Inflow){s * s * (3 - 2 * s), 0, s > 0 && s < 1 ? 6 * s * (1 - s) / over : 0};
}

static Inflow spill(const Well *w, double level)
{
    if (!(w->spill_conductance > 0)) return (Inflow){0};
    const Inflow open = eased(level, w->spill_level, w->spill_over);
    const double drop = w->spill_level - level;
    return (Inflow){w->spill_conductance * open.value * drop, 0, w->spill_conductance * (open.by_level * drop - open.value)};
}

typedef struct {
    Pumping how;
    const Well *well;
    int32_t screens;
    const Screen *screen;
    const double *head;
    double before;
} Bore;

/* The pump's rate. Its `by_head` is one while the limit holds it back, and otherwise zero. */
static Inflow pumping(const Bore *b, double level)
{
    const Well *w = b->well;
    if (!isnan(w->limit)) {
        /* The storage has MODFLOW's sign, with which a level nears its limit over several steps. */
        Inflow yield = {spill(w, w->limit).value, 0, 0};
        if (b->how.per_time) yield.value -= w->area * b->how.per_time * (b->before - w->limit);
        for (int32_t j = 0; j < b->screens; j++) {
            const Inflow part = at_limit(b->how, b->screen + j, b->head[j], level, w->limit);
            yield.value += part.value, yield.by_level += part.by_level;
        }
        const double rate = fmin(fmax(-yield.value, fmin(w->rate, 0)), fmax(w->rate, 0));
        return rate == -yield.value && w->rate ? (Inflow){rate, 1, -yield.by_level} : (Inflow){rate, 0, 0};
    }
    if (isnan(w->eased_over) || (w->rate >= 0 && !b->how.eases_injection)) return (Inflow){w->rate, 0, 0};
    const Inflow share = eased(level, w->eased_from, w->eased_over);
    return (Inflow){w->rate * (w->rate < 0 ? share.value : 1 - share.value), 0, -fabs(w->rate) * share.by_level};
}

/* The well's net inflow at a level. Its parts go to `out`. */
static Inflow net_inflow(const Bore *b, double level, Pumped *out)
{
    const Well *w = b->well;
    const double brim = w->spill_conductance > 0 ? w->spill_level : INFINITY, capacity = w->area * b->how.per_time;
    const Inflow rate = pumping(b, level), spilt = spill(w, level);
    *out = (Pumped){level, rate.value, spilt.value, capacity ? capacity * (fmin(b->before, brim) - fmin(level, brim)) : 0, 0};
    Inflow net = {out->rate + out->spill + out->storage, rate.by_head, rate.by_level + spilt.by_level - capacity * (level < brim)};
    for (int32_t j = 0; j < b->screens; j++) {
        const Inflow part = through(b->how, b->screen + j, b->head[j], level);
        net.value += part.value, net.by_level += part.by_level;
    }
    return net;
}

/* The level at which the well is in balance: Newton's method, within a bracket that is sought in growing strides. */
static double balanced(const Bore *b)
{
    const double bottom = b->well->bottom;
    double level = isnan(b->before) ? fmax(b->head[0], bottom) : b->before, low = -INFINITY, high = INFINITY, stride = 0.25;
    Pumped parts;
    for (int iteration = 0; iteration < 200; iteration++) {
        const Inflow net = net_inflow(b, level, &parts);
        double next = level - net.value / net.by_level;
        if (net.value == 0 || isnan(net.value)) break;
        if (fabs(next - level) <= 1e-14 * (1 + fabs(level))) return next;
        *(net.value > 0 ? &low : &high) = level;
        if (!(next > low && next < high && iteration < 30))
            next = isfinite(low + high) ? (low + high) / 2 : level + copysign(stride *= 4, net.value);
        if ((next = fmin(fmax(next, bottom - FAR), bottom + FAR)) == level) break;
        level = next;
    }
    return level;
}

void pump(Pumping how, const Well *well, int32_t screens, const Screen *screen, const double *head, double before,
          Pumped *pumped, Passed *passed)
{
    const Bore bore = {how, well, screens, screen, head, before};
    *pumped = (Pumped){.level = before};
    for (int32_t j = 0; j < screens; j++) passed[j] = (Passed){0};
    if (well->status == INACTIVE) return;

    const double level = well->status == GIVEN_LEVEL ? well->level : balanced(&bore);
    const Inflow net = net_inflow(&bore, level, pumped);
    const int is_free = well->status == ACTIVE && fabs(level - well->bottom) < 0.999 * FAR && net.by_level < 0;
    /* Where the balance jumps or cannot be met, the pump gives what there is. */
    *(well->status == GIVEN_LEVEL ? &pumped->supply : &pumped->rate) -= net.value;

    double by_level = 0;
    for (int32_t j = 0; j < screens; j++) {
        const Inflow in = through(how, screen + j, head[j], level);
        const double held_back = net.by_head ? at_limit(how, screen + j, head[j], level, well->limit).by_head : 0;
        passed[j] = (Passed){-in.value, 0, is_free ? (held_back - in.by_head) / net.by_level : 0, in.by_level, in.by_head};
        by_level += in.by_level;
    }
    /* The diagonal takes what a head does to the flux of all screens together. The wires then only move water. */
    for (Passed *p = passed; p < passed + screens; p++) p->slope = fmin(-p->own - by_level * p->to_level, 0), p->own += p->slope;
}
