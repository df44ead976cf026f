#include "controller/freshness/learned/hazard.h"

#include "controller/freshness/learned/tally.h"

#include <math.h>

#define AGE_HAZARD    0.5F
#define SHARED_DOUBT  1.0F
#define SHARED_MEMORY 100.0F
#define OWN_DOUBT     1.5F
#define OWN_MEMORY    12.0F

/* The tallies take many objects' calm for many proofs, though one unscheduled job can end it for
 * all. So this many surprises are always expected in a time as long as the object has been known.
 */
#define SURPRISES 0.04

#define MOMENTS_MAX  (HAZARD_PHASES + 8)
#define LINKS        6
#define PHASE_RINGS  8 /* each half as wide as the one around it */
#define PHASE_ABSENT (HAZARD_PHASES - 1)

/* An object as the tables see it. Its age is counted from ttr.min, so that it is never 0. */
typedef struct {
    double floor_s;
    double interval_s;
    int interval_octave;
    int cluster;
} subject_t;

/* A stretch of age over which the hazard is constant. */
typedef struct {
    double end_s;
    float first_guess;
    int age_step;
    int phase;
} stretch_t;

/* Two steps to an octave, at 1 and 1.5 times a power of two milliseconds. */
static int step_of(double seconds)
{
    double ms = seconds * 1000;
    uint64_t bits;

    memcpy(&bits, &ms, sizeof(bits));
    return (int)within((int64_t)(bits >> 51) - 2 * 1023, 0, 2 * HAZARD_OCTAVES - 1);
}

static double step_begins_s(int step)
{
    return (double)((uint64_t)(2 + step % 2) << step / 2) / 2000;
}

static subject_t subject_of(const object_t *object, const ttr_config_t *ttr, double interval_s)
{
    return (subject_t){
        .floor_s = seconds_of(ttr->min_ms),
        .interval_s = interval_s,
        .interval_octave = interval_s > 0 ? (int)most(1, step_of(interval_s) / 2) : 0,
        .cluster = object->cluster + 1,
    };
}

/* Phases are rings around the age at which the last interval would repeat. */
static double phase_ends(int phase)
{
    int ring = phase < PHASE_RINGS ? phase : 2 * PHASE_RINGS - 1 - phase;
    double width = 0.5 / (1 << ring);

    return phase < PHASE_RINGS ? 1 - width : 1 + width;
}

static stretch_t stretch_at(const subject_t *subject, double age_s)
{
    /* A hair past it, lest rounding hold a walk at a boundary. */
    double inside_s = (age_s + subject->floor_s) * (1 + 1e-9);
    int step = step_of(inside_s);
    double begins_s = step_begins_s(step);
    double ends_s = step_begins_s(step + 1);
    stretch_t stretch = {
        .end_s = ends_s > inside_s ? ends_s - subject->floor_s : INFINITY,
        .first_guess = (float)(2 * AGE_HAZARD / (begins_s + ends_s)),
        .age_step = step,
        .phase = PHASE_ABSENT,
    };

    if (subject->interval_s > 0) {
        double turns = (inside_s - subject->floor_s) / subject->interval_s;

        stretch.phase = turns >= phase_ends(2 * PHASE_RINGS - 1) ? 2 * PHASE_RINGS : 0;
        while (stretch.phase < 2 * PHASE_RINGS && turns >= phase_ends(stretch.phase)) {
            stretch.phase++;
        }
        if (stretch.phase < 2 * PHASE_RINGS) {
            double phase_end_s = phase_ends(stretch.phase) * subject->interval_s;

            stretch.end_s = phase_end_s < stretch.end_s ? phase_end_s : stretch.end_s;
        }
    }
    return stretch;
}

/* The chain of corrections, coarsest first. */
static void find_links(const hazard_t *hazard, const object_t *object, const subject_t *subject,
                       const stretch_t *stretch, const tally_t *links[LINKS])
{
    links[0] = &hazard->site;
    links[1] = &hazard->by_age[stretch->age_step];
    links[2] = &hazard->by_interval[stretch->age_step / 2][subject->interval_octave];
    links[3] = &hazard->by_phase[stretch->phase];
    links[4] = &hazard->by_cluster[subject->cluster][subject->interval_octave > 0];
    links[5] = &object->learned.hazard;
}

/* Fills in the guess that goes into each link, and returns what comes out of the last. */
static float run_chain(const tally_t *const links[LINKS], float guess, float guesses[LINKS])
{
    for (int i = 0; i < LINKS; i++) {
        guesses[i] = guess;
        guess *= tally_factor(*links[i], i == LINKS - 1 ? OWN_DOUBT : SHARED_DOUBT);
    }
    return guess;
}

/* Learns from the ages between `from_s` and `to_s`. If a change of that `weight` ends them, it may
 * hide earlier ones, and there are taken to be as many as the chain expects. */
static void observe(hazard_t *hazard, object_t *object, const subject_t *subject, double from_s,
                    double to_s, bool changed, double weight)
{
    for (bool last = false; !last;) {
        stretch_t stretch = stretch_at(subject, from_s);
        const tally_t *links[LINKS];
        float guesses[LINKS];

        last = stretch.end_s >= to_s;
        find_links(hazard, object, subject, &stretch, links);

        float span_s = (float)((last ? to_s : stretch.end_s) - from_s);
        float expected = run_chain(links, stretch.first_guess * span_s, guesses);
        float seen = changed ? fminf(expected, 1) + (last ? (float)weight : 0) : 0;

        for (int i = 0; i < LINKS; i++) {
            tally_add((tally_t *)links[i], seen, guesses[i],
                      i == LINKS - 1 ? OWN_MEMORY : SHARED_MEMORY);
        }
        from_s = stretch.end_s;
    }
}

void hazard_learn(hazard_t *hazard, object_t *object, const ttr_config_t *ttr,
                  const finding_t *finding, double weight)
{
    subject_t subject = subject_of(object, ttr, object->interval_s);
    int64_t until_ms = finding->changed ? finding->changed_at_ms : finding->at_ms;
    double from_s = seconds_of(object_age_ms(object, finding->since_ms));
    double to_s = seconds_of(object_age_ms(object, most(until_ms, finding->since_ms)));

    observe(hazard, object, &subject, from_s, to_s, finding->changed, weight);
    if (finding->changed) {
        subject = subject_of(object, ttr, to_s);
        observe(hazard, object, &subject, 0, seconds_of(finding->at_ms - until_ms), false, 0);
    }
}

/* An object's hazard from its last validation on. */
typedef struct {
    const hazard_t *hazard;
    const object_t *object;
    subject_t subject;
    double age_s;
    float least_per_s;
} outlook_t;

/* The hazard at `at_s` after the validation, and until when it holds. */
static double hazard_at(const outlook_t *outlook, double at_s, double *until_s)
{
    stretch_t stretch = stretch_at(&outlook->subject, outlook->age_s + at_s);
    const tally_t *links[LINKS];
    float guesses[LINKS];

    find_links(outlook->hazard, outlook->object, &outlook->subject, &stretch, links);
    *until_s = stretch.end_s - outlook->age_s;
    return fmaxf(run_chain(links, stretch.first_guess, guesses), outlook->least_per_s);
}

/* A lease of length T costs one origin request and r times the integral of the chance of a change,
 * and the next begins after T + 1/r. The cost per second is least where the integral of
 * hazard(t) * (r t + 1) reaches the price; for a constant hazard, at (sqrt(1 + 2rL/h) - 1) / r. */
static window_price_t spend(const outlook_t *outlook, double rate, double price, double max_s)
{
    window_price_t window = {0};

    while (window.ttr_s < max_s) {
        double end_s;
        double per_s = hazard_at(outlook, window.ttr_s, &end_s);

        end_s = end_s < max_s ? end_s : max_s;

        double span_s = end_s - window.ttr_s;
        double weight = rate * window.ttr_s + 1;
        double cost = per_s * span_s * (weight + rate * span_s / 2);

        if (window.spent + cost >= price) {
            double left = (price - window.spent) / per_s;

            span_s = 2 * left / (weight + sqrt(weight * weight + 2 * rate * left));
            return (window_price_t){window.ttr_s + span_s, window.changes + per_s * span_s, price};
        }
        window = (window_price_t){end_s, window.changes + per_s * span_s, window.spent + cost};
    }
    return window;
}

/* The chance that the object has changed by a time, and the integral of that chance. */
typedef struct {
    double at_s;
    double chance;
    double area_s;
} moment_t;

static double area_until(const moment_t *moments, size_t count, double at_s)
{
    const moment_t *to = moments + 1;

    while (to < moments + count - 1 && to->at_s < at_s) {
        to++;
    }

    double span_s = at_s - to[-1].at_s;
    double slope = (to->chance - to[-1].chance) / (to->at_s - to[-1].at_s);
    return to[-1].area_s + span_s * (to[-1].chance + slope * span_s / 2);
}

/* The price ends a lease just before a change that is due, as from a cron job. That is the worst
 * moment, since the next lease lasts ttr.min at least. This gives the end, up to ttr.min later,
 * that leaves the two together out of date for the shortest time. */
static double end_after_due_change(const outlook_t *outlook, window_price_t window, double max_s)
{
    double min_s = outlook->subject.floor_s, horizon_s = window.ttr_s + 2 * min_s;
    moment_t moments[MOMENTS_MAX] = {{window.ttr_s, -expm1(-window.changes), 0}};
    size_t count = 1;

    for (; count < MOMENTS_MAX && moments[count - 1].at_s < horizon_s; count++) {
        const moment_t *last = &moments[count - 1];
        moment_t *next = &moments[count];
        double per_s = hazard_at(outlook, last->at_s, &next->at_s);

        next->at_s = fmin(next->at_s, horizon_s);
        next->chance = 1 - (1 - last->chance) * exp(-per_s * (next->at_s - last->at_s));
        next->area_s = last->area_s + (next->at_s - last->at_s) * (last->chance + next->chance) / 2;
    }

    double best_s = window.ttr_s, least_s = INFINITY;
    for (size_t i = 0; i < count && moments[i].at_s <= fmin(window.ttr_s + min_s, max_s); i++) {
        double stale_s =
            area_until(moments, count, moments[i].at_s + min_s) - min_s * moments[i].chance;

        if (stale_s < least_s) {
            least_s = stale_s;
            best_s = moments[i].at_s;
        }
    }
    return best_s;
}

window_price_t hazard_price_window(const hazard_t *hazard, const object_t *object,
                                   const ttr_config_t *ttr, double rate, double price, double max_s)
{
    double age_s = seconds_of(object_age_ms(object, object_validated_at(object)));
    double watched_s = seconds_of(object_validated_at(object) - object->watched_from_ms);
    outlook_t outlook = {
        .hazard = hazard,
        .object = object,
        .subject = subject_of(object, ttr, object->interval_s),
        .age_s = age_s,
        .least_per_s = (float)(SURPRISES / (watched_s + age_s + seconds_of(ttr->min_ms))),
    };
    window_price_t window = spend(&outlook, rate, price, max_s);
    double min_s = outlook.subject.floor_s;
    double due_in_s = outlook.subject.interval_s - outlook.age_s - fmax(window.ttr_s, min_s);

    if (outlook.subject.interval_s > min_s && window.ttr_s < max_s && fabs(due_in_s) < min_s) {
        window_price_t held = window.ttr_s < min_s ? spend(&outlook, 0, INFINITY, min_s) : window;
        double end_s = end_after_due_change(&outlook, held, max_s);

        window.ttr_s = end_s > held.ttr_s ? end_s : window.ttr_s;
    }
    return window;
}
