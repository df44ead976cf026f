/* The hazard is the chance, per second, that an object changes without warning. It begins as half
 * the inverse of the object's age, and is corrected in turn by what has been seen of the site, of
 * that age, of that age after such an interval, of that point in the object's own rhythm, of its
 * cluster, and of the object itself. */
#pragma once

#include "controller/freshness/method.h"

#define HAZARD_OCTAVES 40 /* of time, from 1 ms */
#define HAZARD_PHASES  18

typedef struct {
    tally_t site;
    tally_t by_age[2 * HAZARD_OCTAVES];
    tally_t by_interval[HAZARD_OCTAVES][HAZARD_OCTAVES];
    tally_t by_phase[HAZARD_PHASES];
    tally_t by_cluster[ENGINE_CLUSTERS_MAX + 1][2]; /* those never seen to change, and the rest */
} hazard_t;

/* A change counts as `weight` of one. Call it before the finding is written into the object. */
void hazard_learn(hazard_t *hazard, object_t *object, const ttr_config_t *ttr,
                  const finding_t *finding, double weight);

typedef struct {
    double ttr_s;
    double changes; /* expected within it */
    double spent;   /* of the price; less than all if `max_s` comes first */
} window_price_t;

/* The best TTR from the object's last validation, if an origin request is worth `price` stale
 * responses and `rate` requests come a second. */
window_price_t hazard_price_window(const hazard_t *hazard, const object_t *object,
                                   const ttr_config_t *ttr, double rate, double price,
                                   double max_s);
