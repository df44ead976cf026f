#include "controller/freshness/learned/beat.h"

#include <math.h>

#define JITTER        0.06 /* of one beat; that of several adds up at random */
#define PERIOD_WEIGHT 0.3
#define TRUST_WEIGHT  0.15F
#define TRUST_FIRST   0.4F
#define TRUST_LEAST   0.3F
#define PERIOD_MINS   4 /* the shortest beat, in ttr.min */

/* A new beat must explain two intervals with few turns, or chance would offer one for any pair. */
#define SHORTER_TURNS_MAX 3
#define LONGER_TURNS_MAX  6

/* How many beats the interval lasts, or 0 if that is no whole number. */
static int turns_in(double interval_s, double period_s)
{
    double turns = round(interval_s / period_s);

    return turns <= BEAT_TURNS_MAX && fabs(interval_s / period_s - turns) < JITTER * sqrt(turns)
               ? (int)turns
               : 0;
}

static void propose(beat_t *beat, double shorter_s, double longer_s, double min_s)
{
    for (int parts = 1; parts <= SHORTER_TURNS_MAX && shorter_s / parts > PERIOD_MINS * min_s;
         parts++) {
        int turns = turns_in(longer_s, shorter_s / parts);

        if (turns && turns <= LONGER_TURNS_MAX) {
            *beat = (beat_t){(float)(shorter_s / parts), TRUST_FIRST};
            return;
        }
    }
}

void beat_learn(beat_t *beat, double interval_s, double previous_s, double min_s)
{
    int turns = beat->period_s > 0 ? turns_in(interval_s, beat->period_s) : 0;

    if (turns) {
        beat->period_s += (float)(PERIOD_WEIGHT * (interval_s / turns - beat->period_s));
        beat->trust += TRUST_WEIGHT * (1 - beat->trust) / (float)turns;
        return;
    }

    /* A long pause says less against a beat than a change between two of them. */
    bool pause = interval_s > (BEAT_TURNS_MAX + 0.5) * beat->period_s;

    beat->trust *= 1 - (pause ? TRUST_WEIGHT / 2 : TRUST_WEIGHT);
    if (beat->trust < TRUST_LEAST) {
        propose(beat, fmin(interval_s, previous_s), fmax(interval_s, previous_s), min_s);
    }
}

double beat_period_s(beat_t beat)
{
    return beat.trust >= TRUST_LEAST ? beat.period_s : 0;
}
