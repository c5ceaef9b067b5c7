/* Routes one member's water down a network of reaches, as MODFLOW 6's SFR does. coupled.h describes the data. */
#include <math.h>

#include "coupled.h"

/* A function of the depth, with its derivative. */
typedef struct {
    double value, slope;
} Curve;

typedef struct {
    Curve width, perimeter, discharge;
} Wetted;

typedef struct {
    const Reach *reach;
    const Station *station;
    int count;
} Section;

/* MODFLOW counts a vertical wall for itself, and once more in the perimeter of the stretch at its foot. */
static void add_wall(const Station *wall, const Station *foot, double depth, Curve *perimeter)
{
    if (wall->across != foot->across || wall->height <= foot->height) return;
    perimeter->value += fmin(depth, wall->height) - foot->height;
    perimeter->slope += depth < wall->height;
}

static Wetted wetted(Section s, double depth)
{
    const double ease = s.reach->ease;
    if (s.count == 1) { /* the banks of a rectangle add no friction */
        const double width = s.station->across * s.reach->width, speed = ease * cbrt(depth * depth);
        return (Wetted){{width, 0}, {width, 0}, {width * depth * speed, 5.0 / 3 * width * speed}};
    }
    Wetted sum = {0};
    for (const Station *a = s.station, *b = a + 1, *end = a + s.count; b < end; a++, b++) {
        const double low = fmin(a->height, b->height), rise = fabs(b->height - a->height);
        const double run = (b->across - a->across) * s.reach->width, side = hypot(run, rise), above = depth - low;
        const double wet = above >= rise ? 1 : above > 0 ? above / rise : 0, wetting = wet > 0 && wet < 1 ? 1 / rise : 0;
        const double area = run * wet * (above - wet * rise / 2);
        Curve perimeter = {side * wet, side * wetting};
        if (a > s.station) add_wall(a - 1, a, depth, &perimeter);
        if (b + 1 < end) add_wall(b + 1, b, depth, &perimeter);
        sum.width.value += run * wet, sum.width.slope += run * wetting;
        sum.perimeter.value += perimeter.value, sum.perimeter.slope += perimeter.slope;
        if (area <= 0 || perimeter.value <= 0) continue;
        const double radius = area / perimeter.value, speed = ease / a->roughness * cbrt(radius * radius);
        sum.discharge.value += area * speed;
        sum.discharge.slope += speed * (5 * run * wet - 2 * radius * perimeter.slope) / 3;
    }
    if (sum.perimeter.value < 0) sum.perimeter = (Curve){0, 0};
    return sum;
}

/* What a reach loses at a depth d: by_width x width + by_perimeter x perimeter x (d + drop). */
typedef struct {
    double by_width, by_perimeter, drop;
} Loss;

static Curve lost_at(Loss loss, Wetted w, double depth)
{
    const double pull = loss.by_perimeter * (depth + loss.drop);
    return (Curve){loss.by_width * w.width.value + pull * w.perimeter.value,
                   loss.by_width * w.width.slope + pull * w.perimeter.slope + loss.by_perimeter * w.perimeter.value};
}

/* A reach's depth and loss, with the loss's derivatives. */
typedef struct {
    double depth, lost, by_entering, by_available, by_drop;
} Settled;

/* Finds the depth at which Manning's discharge is the mean of what enters and what leaves. What leaves is `available`
 * less the loss, and is never negative. Newton's method, within a bracket. */
static Settled settle(Section s, Loss loss, double entering, double available)
{
    const double flow = entering + available;
    double depth = pow(fmax(flow, 0) / (2 * s.reach->ease * s.reach->width), 0.6), low = 0, high = INFINITY;
    if (!(depth > 0)) depth = loss.by_perimeter > 0 ? -loss.drop : 0;
    for (int iteration = 0; depth > 1e-30; iteration++) {
        const Wetted w = wetted(s, depth);
        const Curve lost = lost_at(loss, w, depth);
        const int takes_all = lost.value >= available;
        const double left = flow - 2 * w.discharge.value, excess = (takes_all ? available : lost.value) - left;
        const double slope = 2 * w.discharge.slope + (takes_all ? 0 : lost.slope), step = -excess / slope;
        if (fabs(step) <= 1e-13 * depth || excess == 0) {
            if (takes_all) return (Settled){depth, available, 0, 1, 0};
            const double share = lost.slope / slope;
            return (Settled){depth, lost.value, share, share, (1 - share) * loss.by_perimeter * w.perimeter.value};
        }
        if (takes_all && entering <= 0 && loss.drop >= 0 && lost_at(loss, wetted(s, 0), 0).value >= available) break;
        *(excess > 0 ? &high : &low) = depth;
        /* At the level of a flat bank the perimeter jumps, and the loss is whatever keeps the water there. */
        if (high - low <= 1e-14 * depth || iteration > 300)
            return left < available ? (Settled){depth, left, 1, 1, 0} : (Settled){depth, available, 0, 1, 0};
        const double next = depth + step;
        depth = next > low && next < high && iteration < 30 ? next : isinf(high) ? 2 * depth : (low + high) / 2;
    }
    const int loses = loss.by_perimeter > 0 || loss.by_width > 0;
    return (Settled){0, loses * available, 0, loses, 0};
}

/* The loss at a depth that is given. */
static Settled at_depth(Section s, Loss loss, double depth, double available)
{
    if (depth <= 0) return (Settled){0};
    const Wetted w = wetted(s, depth);
    const double lost = lost_at(loss, w, depth).value;
    return lost > available ? (Settled){0, available, 0, 1, 0} : (Settled){depth, lost, 0, 0, loss.by_perimeter * w.perimeter.value};
}

/* Fills `out`, whose `from_upstream` is set. Returns the derivatives of the exchange and the discharge by that. */
static void pass(Section s, double head, Routed *out, double *exchange_by_inflow, double *discharge_by_inflow)
{
    const Reach *r = s.reach;
    const double span = s.station[s.count - 1].across - (s.count > 1 ? s.station->across : 0);
    out->inflow = r->inflow, out->runoff = r->runoff, out->rain = r->rain * r->length * r->width * span;
    double total = out->from_upstream + out->inflow + out->runoff + out->rain;
    const double total_grows = total >= 0;
    if (total < 0) *(out->runoff < 0 ? &out->runoff : &out->inflow) -= total, total = 0; /* no more is taken than is there */

    const double entering = out->from_upstream + out->inflow, given = r->stage - r->top;
    const Loss to_air = {r->evaporation * r->length, 0, 0};
    const Loss to_bed = isnan(head) ? (Loss){0} : (Loss){0, r->leakance * r->length, r->top - fmax(head, r->bottom)};
    Settled air = {0}, bed;
    if (r->status == GIVEN_LEVEL) {
        air = at_depth(s, to_air, given, total), bed = at_depth(s, to_bed, given, total - air.lost);
        if (bed.by_available) air = (Settled){0}, bed.lost = total; /* the reach is dry */
    } else {
        if (r->evaporation != 0) air = settle(s, to_air, entering, total);
        bed = settle(s, to_bed, entering, total - air.lost);
    }
    const double source_grows = total_grows - air.by_entering - air.by_available * total_grows;
    out->evaporation = air.lost, out->exchange = bed.lost, out->slope = head > r->bottom ? -bed.by_drop : 0;
    out->stage = r->top + bed.depth, out->discharge = total - air.lost - bed.lost;
    *exchange_by_inflow = bed.by_entering + bed.by_available * source_grows;
    *discharge_by_inflow = source_grows - *exchange_by_inflow;
}

/* What an outlet takes of the water that is `left`, and its derivative by that. */
static Curve taken(enum rule rule, double amount, double left)
{
    switch (rule) {
    case UP_TO: return left < amount ? (Curve){left, 1} : (Curve){amount, 0};
    case THRESHOLD: return (Curve){left < amount ? 0 : amount, 0};
    case EXCESS: return left < amount ? (Curve){0, 0} : (Curve){left - amount, 1};
    default: return (Curve){amount * left, amount};
    }
}

void route(const Channels *n, const Reach *reach, const double *head, Routed *routed, double *weight)
{
    for (int32_t r = 0; r < n->reaches; r++) routed[r] = (Routed){.stage = reach[r].top};
    for (const int32_t *next = n->order; next < n->order + n->reaches; next++) {
        const int32_t r = *next, *section = n->section_start + (int32_t)reach[r].section;
        Routed *out = routed + r;
        double exchange_by_inflow = 0, discharge_by_inflow = 0;
        if (reach[r].status != INACTIVE)
            pass((Section){reach + r, n->stations + section[0], section[1] - section[0]}, head[r], out, &exchange_by_inflow,
                 &discharge_by_inflow);
        *weight++ = -exchange_by_inflow, *weight++ = discharge_by_inflow, *weight++ = -out->slope;

        Curve left = {out->discharge, 1};
        out->leaving = out->discharge;
        for (int32_t k = n->outlet_start[r]; k < n->outlet_start[r + 1]; k++) {
            const Curve part = taken(n->rule[k], n->amount[k], left.value);
            *weight++ = part.slope * left.slope;
            if (reach[n->target[k]].status != INACTIVE) routed[n->target[k]].from_upstream += part.value, out->leaving -= part.value;
            if (n->rule[k] != SHARE) left.value -= part.value, left.slope *= 1 - part.slope;
        }
    }
}
