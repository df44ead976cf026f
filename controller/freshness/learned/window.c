#include "controller/freshness/learned/window.h"

#include <math.h>

/* The tallies take many objects' calm for many proofs, though one unscheduled job can end it for
 * all. So this many surprises are always expected in a time as long as the object has been known.
 */
#define SURPRISES 0.04

#define MOMENTS_MAX (PHASES + 2 * BEAT_RINGS)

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

    *until_s = stretch.end_s - outlook->age_s;
    return fmaxf(hazard_per_s(outlook->hazard, outlook->object, &outlook->subject, &stretch),
                 outlook->least_per_s);
}

/* A lease of length T costs one origin request and r times the integral of the chance of a change,
 * and the next begins after T + 1/r. The cost per second is least where the integral of
 * hazard(t) * (r t + 1) reaches the price; for a constant hazard, at (sqrt(1 + 2rL/h) - 1) / r. */
static window_price_t spend(const outlook_t *outlook, double rate, double price, double max_s)
{
    window_price_t window = {.basis = BASIS_REACH};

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
            return (window_price_t){window.ttr_s + span_s, window.changes + per_s * span_s, price,
                                    BASIS_PRICE};
        }
        window = (window_price_t){end_s, window.changes + per_s * span_s, window.spent + cost,
                                  BASIS_REACH};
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

/* How far from that age the nearest change is due, by the last interval or by the beat. */
static double distance_to_due_s(const subject_t *subject, double age_s)
{
    double by_interval_s = fabs(subject->interval_s - age_s);

    return subject->beat_s > 0 && age_s > subject->beat_s / 2
               ? fmin(by_interval_s, fabs(round(age_s / subject->beat_s) * subject->beat_s - age_s))
               : by_interval_s;
}

window_price_t window_price(const hazard_t *hazard, const object_t *object, const ttr_config_t *ttr,
                            double rate, double price, double max_s)
{
    double age_s = seconds_of(object_age_ms(object, object_validated_at(object)));
    double watched_s = seconds_of(object_validated_at(object) - object->watched_from_ms);
    outlook_t outlook = {
        .hazard = hazard,
        .object = object,
        .subject = subject_of(object, ttr, object_born_at_ms(object), object->interval_s),
        .age_s = age_s,
        .least_per_s = (float)(SURPRISES / (watched_s + age_s + seconds_of(ttr->min_ms))),
    };
    window_price_t window = spend(&outlook, rate, price, max_s);
    double min_s = outlook.subject.floor_s;

    if (outlook.subject.interval_s > min_s && window.ttr_s < max_s &&
        distance_to_due_s(&outlook.subject, age_s + fmax(window.ttr_s, min_s)) < min_s) {
        window_price_t held = window.ttr_s < min_s ? spend(&outlook, 0, INFINITY, min_s) : window;
        double end_s = end_after_due_change(&outlook, held, max_s);

        if (end_s > held.ttr_s) {
            /* A refresh comes before the end, and must not come before the change. */
            window.ttr_s = end_s + seconds_of(lease_refresh_lead_ms(llround(end_s * 1000), 0));
            window.basis = BASIS_DUE;
        }
    }
    return window;
}
