/* What a validation says about its object: whether it changed, when, and at what cost. */
#include "controller/freshness/state.h"

#include <math.h>

static bool shows_change(const object_t *object, const variant_t *known,
                         const validation_t *validation)
{
    if (!known) {
        /* Only the edge knows what it held, as after a restart of the controller. */
        return !object_validated_at(object) &&
               (validation->outcome == OUTCOME_CHANGED || validation->outcome == OUTCOME_GONE);
    }
    /* One change shows in each variant in turn, and counts once. */
    return known->lease.version != validation->version &&
           known->lease.confirmed_at_ms >= object->noticed_at_ms;
}

/* Some origins stamp every response with the time at which they made it. */
static bool stamps_now(const object_t *object, const validation_t *validation)
{
    bool recent = validation->modified_at_ms + STAMP_GRAIN_MS > validation->confirmed_at_ms;

    return recent && (uint32_t)(validation->modified_at_ms / 1000) != object->modified_at_s;
}

/* The change lies between two confirmations. Last-Modified narrows that if it is credible. */
static void date_change(const engine_t *engine, const object_t *object, int64_t after_ms,
                        const validation_t *validation, finding_t *finding)
{
    const method_t *method = method_for(ttr_of(engine, object));
    int64_t stamp_ms = validation->modified_at_ms;
    int64_t earliest_ms = most(after_ms + 1, stamp_ms);
    int64_t latest_ms = least(finding->at_ms, stamp_ms + STAMP_GRAIN_MS - 1);

    finding->dated = stamp_ms && !object->stamps_now && earliest_ms <= latest_ms;
    if (finding->dated) {
        finding->earliest_ms = earliest_ms;
        finding->latest_ms = latest_ms;
    } else {
        finding->earliest_ms = after_ms ? least(after_ms + 1, finding->at_ms) : finding->at_ms;
        finding->latest_ms = finding->at_ms;
    }
    if (method->date) {
        method->date(engine, object, finding);
    }
    finding->changed_at_ms =
        finding->dated ? finding->earliest_ms : (finding->earliest_ms + finding->latest_ms) / 2;
}

/* The share of a span that follows the first change in it, if `expected` are expected. */
static double share_after_first_change(double expected)
{
    return expected < 1e-6 ? expected / 2 : 1 + expm1(-expected) / expected;
}

static double estimate_stale(const object_t *object, const finding_t *finding)
{
    double span_ms = (double)(finding->served_until_ms - finding->since_ms);

    if (span_ms <= 0) {
        return 0;
    }

    double from = (double)(finding->earliest_ms - finding->since_ms) / span_ms;
    double to = (double)(finding->latest_ms + 1 - finding->since_ms) / span_ms;
    double before = fmin(from, 1);
    double during = fmin(to, 1) - before;
    double after = to > from ? during * (1 - before - during / 2) / (to - from) : 0;

    /* Only the last change is dated. Others may have come before it, unless the copy was ended
     * for this one. */
    if (finding->prompted) {
        return object->served * after;
    }

    double rate = object->hazard_per_s > 0
                      ? object->hazard_per_s + object_hidden_change_rate(object)
                      : object_change_rate(object);
    double others = rate * (1 - after) * span_ms / 1000;
    return object->served * (after + (1 - after) * share_after_first_change(others));
}

finding_t finding_make(const engine_t *engine, const object_t *object, const variant_t *known,
                       const validation_t *validation)
{
    const lease_t *last = &object->variant.lease;
    finding_t finding = {
        .since_ms = last->confirmed_at_ms,
        .at_ms = most(validation->confirmed_at_ms, last->confirmed_at_ms),
        .changed = shows_change(object, known, validation),
        .ahead = validation->ahead,
        .prompted = last->ttr_ms < llround(object->ttr_ms),
    };

    finding.served_until_ms =
        least(finding.at_ms, leases_expire_at_ms(object, &engine->policy.rules[object->rule]));
    if (finding.changed) {
        date_change(engine, object, known ? known->lease.confirmed_at_ms : 0, validation, &finding);
        finding.stale = known ? estimate_stale(object, &finding) : 0;
    }
    return finding;
}

void finding_apply(object_t *object, const finding_t *finding, const validation_t *validation)
{
    if (!object->watched_from_ms) {
        object->watched_from_ms = finding->at_ms;
        object->changed_at_ms = least(validation->modified_at_ms, finding->at_ms);
    }
    if (finding->since_ms) {
        bool chanced = finding->changed && finding->dated && !finding->prompted;
        int64_t from_ms = chanced ? finding->earliest_ms : finding->since_ms;

        object->quiet_s += (float)seconds_of(finding->at_ms - from_ms);
    }
    if (finding->changed) {
        int64_t at_ms = finding->changed_at_ms;

        if (finding->since_ms && object->changed_at_ms) {
            object->interval_s = (float)seconds_of(most(0, at_ms - object->changed_at_ms));
        }
        object->changed_at_ms = at_ms;
        object->noticed_at_ms = finding->at_ms;
        object->changes++;
    } else if (finding->since_ms && validation->variant == object->variant.lease.variant) {
        object->stamps_now = stamps_now(object, validation);
    }
    object->modified_at_s = (uint32_t)(validation->modified_at_ms / 1000);
    object->served = 0;
}
