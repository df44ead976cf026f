/* What the engine has learned, as bytes that outlive it. Both formats begin with their version, and
 * may grow at the end without a new one. */
#include "controller/freshness/saved.h"

#include "controller/freshness/state.h"

#include <math.h>

#define SAVED_FORMAT 1

void saved_put_real(buffer_t *out, float value)
{
    uint32_t bits;

    memcpy(&bits, &value, sizeof(bits));
    wire_put_number(out, bits);
}

float saved_get_real(wire_reader_t *in)
{
    uint32_t bits = (uint32_t)wire_get_number(in, UINT32_MAX);
    float value;

    memcpy(&value, &bits, sizeof(value));
    if (!isfinite(value) || value < 0) {
        in->failed = true;
        return 0;
    }
    return value;
}

void saved_put_tallies(buffer_t *out, const tally_t *tallies, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        saved_put_real(out, tallies[i].seen);
        saved_put_real(out, tallies[i].expected);
    }
}

void saved_get_tallies(wire_reader_t *in, tally_t *tallies, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        tallies[i].seen = saved_get_real(in);
        tallies[i].expected = saved_get_real(in);
    }
}

static void put_time(buffer_t *out, int64_t at_ms)
{
    wire_put_number(out, (uint64_t)within(at_ms, 0, WIRE_NUMBER_MAX));
}

static int64_t get_time(wire_reader_t *in)
{
    return (int64_t)wire_get_number(in, WIRE_NUMBER_MAX);
}

static void put_method_state(buffer_t *out, const object_t *object)
{
    wire_put_number(out, object->policy);
    if (object->policy == TTR_POLICY_ROCA) {
        wire_put_number(out, object->roca.interested);
        put_time(out, object->roca.window_at_ms);
    } else if (object->policy == TTR_POLICY_LEARNED) {
        saved_put_tallies(out, &object->learned.hazard, 1);
        saved_put_tallies(out, &object->learned.suspicion, 1);
        saved_put_real(out, object->hazard_per_s);
        saved_put_real(out, object->learned.priced_rate);
        saved_put_real(out, object->learned.cycle_s);
        wire_put_hash(out, object->learned.company.joined);
        wire_put_hash(out, object->learned.company.hidden);
        wire_put_number(out, object->learned.company.latest);
    }
}

static void get_method_state(wire_reader_t *in, object_t *object)
{
    object->policy = (uint8_t)wire_get_number(in, TTR_POLICY_COUNT - 1);
    if (object->policy == TTR_POLICY_ROCA) {
        object->roca.interested = wire_get_number(in, 1);
        object->roca.window_at_ms = get_time(in);
    } else if (object->policy == TTR_POLICY_LEARNED) {
        saved_get_tallies(in, &object->learned.hazard, 1);
        saved_get_tallies(in, &object->learned.suspicion, 1);
        object->hazard_per_s = saved_get_real(in);
        object->learned.priced_rate = saved_get_real(in);
        object->learned.cycle_s = saved_get_real(in);
        object->learned.company.joined = wire_get_hash(in);
        object->learned.company.hidden = wire_get_hash(in);
        object->learned.company.latest = (uint32_t)wire_get_number(in, UINT32_MAX);
    }
}

void engine_save_object(const engine_t *engine, const object_view_t *view, buffer_t *out)
{
    const object_t *object = view->object;

    (void)engine;
    wire_put_number(out, SAVED_FORMAT);
    wire_put_number(out, object->requests);
    wire_put_number(out, object->hits);
    wire_put_number(out, object->origin_requests);
    wire_put_number(out, object->changes);
    wire_put_number(out, object->size);
    wire_put_number(out, object->content);
    wire_put_number(out, object->reason);
    put_time(out, object->requested_at_ms);
    put_time(out, object->watched_from_ms);
    put_time(out, object->changed_at_ms);
    put_time(out, object->noticed_at_ms);
    wire_put_number(out, object->modified_at_s);
    put_time(out, object->shortened_at_ms);
    saved_put_real(out, (float)object->ttr_ms);
    saved_put_real(out, object->interval_s);
    saved_put_real(out, object->quiet_s);
    saved_put_real(out, object->demand.requests);
    saved_put_real(out, object->demand.span_s);
    wire_put_hash(out, object->variant.lease.variant);
    wire_put_hash(out, object->variant.lease.version);
    put_time(out, object->variant.lease.confirmed_at_ms);
    put_time(out, object->variant.lease.ttr_ms);
    wire_put_signed(out, object->variant.lease.fresh_ms);
    put_method_state(out, object);
    for (size_t i = 0; i < ENGINE_HISTORY_MAX; i++) {
        wire_put_hash(out, object->history.entries[i]);
    }
    if (object->policy == TTR_POLICY_LEARNED) {
        saved_put_real(out, object->learned.beat.period_s);
        saved_put_real(out, object->learned.beat.trust);
        wire_put_number(out, object->learned.prompted);
        wire_put_number(out, object->learned.basis);
    }
}

static bool read_object(text_t saved, object_t *object)
{
    wire_reader_t in = {.rest = saved};

    if (wire_get_number(&in, UINT32_MAX) != SAVED_FORMAT) {
        return false;
    }
    object->requests = wire_get_number(&in, UINT64_MAX);
    object->hits = wire_get_number(&in, UINT64_MAX);
    object->origin_requests = (uint32_t)wire_get_number(&in, UINT32_MAX);
    object->changes = (uint32_t)wire_get_number(&in, UINT32_MAX);
    object->size = wire_get_number(&in, UINT64_MAX);
    object->content = (uint8_t)wire_get_number(&in, CONTENT_IMAGE);
    object->reason = (uint8_t)wire_get_number(&in, REASON_COUNT - 1);
    object->requested_at_ms = get_time(&in);
    object->watched_from_ms = get_time(&in);
    object->changed_at_ms = get_time(&in);
    object->noticed_at_ms = get_time(&in);
    object->modified_at_s = (uint32_t)wire_get_number(&in, UINT32_MAX);
    object->shortened_at_ms = get_time(&in);
    object->ttr_ms = saved_get_real(&in);
    object->interval_s = saved_get_real(&in);
    object->quiet_s = saved_get_real(&in);
    object->demand.requests = saved_get_real(&in);
    object->demand.span_s = saved_get_real(&in);
    object->variant.lease.variant = wire_get_hash(&in);
    object->variant.lease.version = wire_get_hash(&in);
    object->variant.lease.confirmed_at_ms = get_time(&in);
    object->variant.lease.ttr_ms = get_time(&in);
    object->variant.lease.fresh_ms = wire_get_signed(&in);
    get_method_state(&in, object);
    for (size_t i = 0; i < ENGINE_HISTORY_MAX; i++) {
        object->history.entries[i] = wire_get_hash(&in);
    }
    if (object->policy == TTR_POLICY_LEARNED && saved_goes_on(&in)) {
        object->learned.beat.period_s = saved_get_real(&in);
        object->learned.beat.trust = saved_get_real(&in);
        object->learned.prompted = (uint16_t)wire_get_number(&in, UINT16_MAX);
        object->learned.basis = (uint8_t)wire_get_number(&in, BASIS_COUNT - 1);
    }
    return !in.failed;
}

/* What was learned before is taken over, and what has been seen since the start stays. */
static void merge(object_t *object, const object_t *saved)
{
    object->requests += saved->requests;
    object->hits += saved->hits;
    object->origin_requests += saved->origin_requests;
    object->changes += saved->changes;
    object->quiet_s += saved->quiet_s;
    if (!object->requested_at_ms) {
        object->requested_at_ms = saved->requested_at_ms;
        object->demand = saved->demand;
        object->reason = saved->reason;
    }
    if (!object_validated_at(object)) {
        /* It has no purge position, so it can be ended but never renewed. */
        object->variant.lease = saved->variant.lease;
        object->changed_at_ms = saved->changed_at_ms;
        object->noticed_at_ms = saved->noticed_at_ms;
        object->modified_at_s = saved->modified_at_s;
        object->size = saved->size;
        object->content = saved->content;
    }
    if (saved->watched_from_ms) {
        object->watched_from_ms = saved->watched_from_ms;
    }
    object->shortened_at_ms = most(object->shortened_at_ms, saved->shortened_at_ms);
    object->interval_s = saved->interval_s;
    object->history = saved->history;
    if (saved->policy == object->policy) {
        object->hazard_per_s = saved->hazard_per_s;
        memcpy(&object->learned, &saved->learned, sizeof(object->learned));
    }
}

bool engine_restore_object(engine_t *engine, text_t key, text_t saved, int64_t now_ms)
{
    object_t read = {0};
    bool tracked = table_find(&engine->table, key) != NULL;

    if (!read_object(saved, &read) ||
        (!tracked && engine->table.count >= engine->config.limits.objects)) {
        return false;
    }

    object_t *object = engine_track(engine, key, now_ms);
    if (!object) {
        return false;
    }
    merge(object, &read);
    engine_set_ttr(engine, object, read.ttr_ms, now_ms);
    if (object->watched_from_ms) {
        clusters_place(&engine->clusters, object);
        engine->clusters.arrivals++;
    }
    return true;
}

void engine_save_shared(const engine_t *engine, buffer_t *out)
{
    wire_put_number(out, SAVED_FORMAT);
    model_save(&engine->model, &engine->config, out);
}

bool engine_restore_shared(engine_t *engine, text_t saved)
{
    wire_reader_t in = {.rest = saved};

    return wire_get_number(&in, UINT32_MAX) == SAVED_FORMAT &&
           model_restore(&engine->model, &engine->config, &in);
}
