/* The data of the kernels for streams and multi-aquifer wells, whose flux into one cell depends on the heads in others.
 *
 * Each kernel takes one member. Given its heads, it solves for the levels in the stream or the well, so these never
 * enter the aquifer's matrix. What they add to the Jacobian beyond its diagonal is given as the weights of wires.
 * The structs are rows of tables that flow/boundaries/streams.py and multi_aquifer_wells.py fill and read.
 * A head of NaN marks a cell with which no water is exchanged.
 */
#ifndef GWDA_COUPLED_H
#define GWDA_COUPLED_H

#include <stdint.h>

enum status { INACTIVE, ACTIVE, GIVEN_LEVEL };
enum rule { SHARE, UP_TO, THRESHOLD, FRACTION, EXCESS }; /* by which an outlet takes water */

typedef struct {
    double across, height, roughness; /* the first and the last as shares of the reach's */
} Station;

typedef struct {
    double length, width, top, bottom, leakance;
    double ease; /* Manning's discharge over area x hydraulic radius^(2/3) */
    double inflow, runoff, rain, evaporation, stage, status, section;
} Reach;

typedef struct {
    double exchange, slope; /* the flux into the aquifer, and its derivative by the reach's own head */
    double stage, from_upstream, discharge, inflow, runoff, rain, evaporation, leaving;
} Routed;

typedef struct {
    int32_t reaches;
    const int32_t *order;                        /* upstream first */
    const int32_t *outlet_start, *target, *rule; /* a reach's diversions precede its other outlets */
    const double *amount;                        /* of each outlet */
    const int32_t *section_start;                /* a section of one station is a rectangle */
    const Station *stations;
} Channels;

/* Writes three weights for each reach and one for each of its outlets, in the order of routing. */
void route(const Channels *network, const Reach *reach, const double *head, Routed *routed, double *weight);

typedef struct {
    double top, bottom, convertible, conductance;
} Screen;

typedef struct {
    double area, bottom, rate, status, level; /* level: the given one */
    double limit;                             /* on the level; NaN for none */
    double eased_from, eased_over;            /* the rate sets in between these; NaN for none */
    double spill_level, spill_conductance, spill_over;
} Well;

typedef struct {
    double level, rate, spill, storage, supply; /* the last four flow into the well */
} Pumped;

typedef struct {
    double exchange, slope, to_level, from_level, own; /* as in Routed, and three weights */
} Passed;

typedef struct {
    double per_time;
    int upstream;        /* a screen is as wet as its higher side, and not as the mean of both */
    int cascades;        /* a level below a screen's bottom counts as that bottom */
    int eases_injection; /* the rate of injection fades where that of extraction sets in */
} Pumping;

void pump(Pumping how, const Well *well, int32_t screens, const Screen *screen, const double *head, double before,
          Pumped *pumped, Passed *passed);

#endif
