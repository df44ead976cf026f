/* A job that runs every few minutes changes an object only at some of its runs, so the intervals
 * are uneven, yet all are multiples of one beat. This finds the beat from the intervals. */
#pragma once

#include "controller/freshness/object.h"

/* Beyond so many beats, their jitter has added up to hide them. */
#define BEAT_TURNS_MAX 12

/* `previous_s` is the interval before, or 0. No lease could follow a beat near `min_s`. */
void beat_learn(beat_t *beat, double interval_s, double previous_s, double min_s);

/* 0 unless the recent intervals have kept to a beat. */
double beat_period_s(beat_t beat);
