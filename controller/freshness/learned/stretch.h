/* Cuts the time since an object's last change into stretches, over each of which its hazard is
 * taken to be constant, and says in which cell of each of the hazard's tables a stretch lies. */
#pragma once

#include "controller/freshness/object.h"

#define AGE_OCTAVES 40 /* of time, from 1 ms */
#define PHASES      18
#define BEAT_ROWS   8
#define BEAT_RINGS  8
#define DAY_PARTS   6

/* An object as the tables see it. Its age is counted from ttr.min, so that it is never 0. */
typedef struct {
    double floor_s;
    double born_at_s; /* the Unix time of age 0 */
    double interval_s;
    double beat_s; /* 0 if it has none */
    int interval_octave;
    int cluster;
} subject_t;

typedef struct {
    double end_s;
    float first_guess; /* changes a second */
    int age_step;      /* two to an octave */
    int phase;         /* how near the last interval is to repeating */
    int beat_row;      /* this and the next: which beat is nearest, and how near */
    int beat_ring;
    int day_part;
    bool weekend;
} stretch_t;

/* For the version that came at `born_at_ms`, `interval_s` after the one before. */
subject_t subject_of(const object_t *object, const ttr_config_t *ttr, int64_t born_at_ms,
                     double interval_s);

/* The stretch that goes on from that age. */
stretch_t stretch_at(const subject_t *subject, double age_s);
