/* The engine's parts, for the files of this folder alone. */
#pragma once

#include "controller/freshness/clusters.h"
#include "controller/freshness/fence.h"
#include "controller/freshness/learned/model.h"
#include "controller/freshness/method.h"
#include "controller/freshness/roster.h"
#include "controller/freshness/table.h"

typedef struct {
    object_id_t next; /* 0 between laps */
    bool wanted;      /* something has happened that every object must catch up with */
    bool marks_dirty;
    bool will_mark_dirty;
    int64_t began_at_ms;
    uint64_t began_at_record;
} lap_t;

/* Recent requests and the stale responses among them. */
typedef struct {
    double requests;
    double stale;
    int64_t faded_at_ms;
} recent_t;

struct engine {
    engine_hooks_t hooks;
    void *owner;
    engine_totals_t totals;
    recent_t recent;
    lap_t lap;
    uint16_t settings_count; /* how often it has been configured; never 0 */
    bool uses_roca;
    table_t table;
    clusters_t clusters;
    model_t model;
    fence_t fence;
    roster_t roster;
    policy_t policy;
    config_t config;
};

static inline const ttr_config_t *ttr_of(const engine_t *engine, const object_t *object)
{
    return &engine->config.rules[object->rule].ttr;
}

const method_t *method_for(const ttr_config_t *ttr);

/* Finds or adds the object, and brings it up to date. NULL if there is no room for it. */
object_t *engine_track(engine_t *engine, text_t key, int64_t now_ms);

/* Applies the settings, wide purges and clusters that have come since the object was last seen. */
void engine_catch_up(engine_t *engine, object_t *object, int64_t now_ms);

/* Sets the TTR, as far as the bounds and a recent wide purge allow. */
void engine_set_ttr(engine_t *engine, object_t *object, double ttr_ms, int64_t now_ms);

/* After a call of the method, which found the TTR `before_ms` and may have changed it. */
void engine_follow_verdict(engine_t *engine, object_t *object, double before_ms, verdict_t verdict,
                           int64_t now_ms);

/* ---- laps.c ---- */

/* True if there is more to do at once. */
bool laps_tick(engine_t *engine, int64_t now_ms);

/* ---- leases.c ---- */

void leases_on_validation(engine_t *engine, object_t *object, edge_t edge,
                          const validation_t *validation, int64_t now_ms);
void leases_apply(engine_t *engine, object_t *object, verdict_t verdict, int64_t now_ms);

/* When the variant validated last stops being served. */
int64_t leases_expire_at_ms(const object_t *object, const rule_t *rule);

/* Hands the refreshing to another edge if the one that was named is down. */
void leases_check_refresher(engine_t *engine, object_t *object, int64_t now_ms);

/* ---- finding.c ---- */

/* `known` is the variant as it was validated before, or NULL. */
finding_t finding_make(const engine_t *engine, const object_t *object, const variant_t *known,
                       const validation_t *validation);

/* Writes what was found into the object. */
void finding_apply(object_t *object, const finding_t *finding, const validation_t *validation);
