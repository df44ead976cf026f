/* The hazard is the chance, per second, that an object changes without warning. It begins as half
 * the inverse of the object's age, and is corrected in turn by what has been seen of the site, of
 * that age, of that age after such an interval, of that point in the object's beat and in its last
 * interval, of its cluster, of that time of the week, and of the object itself. */
#pragma once

#include "controller/freshness/learned/stretch.h"
#include "controller/freshness/method.h"

/* Each of these two is saved as one run of tallies. */
typedef struct {
    tally_t site;
    tally_t by_age[2 * AGE_OCTAVES];
    tally_t by_interval[AGE_OCTAVES][AGE_OCTAVES];
    tally_t by_phase[PHASES];
} age_lessons_t;

typedef struct {
    tally_t by_beat[BEAT_ROWS][BEAT_RINGS];
    tally_t by_phase[PHASES]; /* for objects with a beat, which explains part of it */
    tally_t by_day_part[2][DAY_PARTS];
} clock_lessons_t;

typedef struct {
    age_lessons_t ages;
    clock_lessons_t clocks;
    tally_t by_cluster[ENGINE_CLUSTERS_MAX + 1][2]; /* those never seen to change, and the rest */
} hazard_t;

float hazard_per_s(const hazard_t *hazard, const object_t *object, const subject_t *subject,
                   const stretch_t *stretch);

/* What a change counts for, and each that it may hide. */
typedef struct {
    float found;
    float hidden;
} weight_t;

/* Call it before the finding is written into the object. */
void hazard_learn(hazard_t *hazard, object_t *object, const ttr_config_t *ttr,
                  const finding_t *finding, weight_t weight);
