/* Work on every object is done in laps of the table, a stretch at each tick. */
#include "controller/freshness/state.h"

#define LAP_STRETCH      2048 /* objects a tick */
#define LAP_ROCA_OBJECTS 4    /* for each record */
#define LAP_GAP_MS       1000
#define LAP_GAP_RECORDS  16 /* for each object */

/* Laps that nothing has asked for keep the clusters' figures current, and under ROCA bring the
 * correction and close idle windows. Records pay for them, so their cost follows the traffic. */
static bool lap_is_due(const engine_t *engine, int64_t now_ms)
{
    uint64_t records = engine->totals.records - engine->lap.began_at_record;
    uint64_t objects = engine->table.count;
    int64_t period_ms = engine->config.clustering.period_ms;
    int64_t gap_ms = now_ms - engine->lap.began_at_ms;

    if (engine->lap.wanted || (gap_ms >= LAP_GAP_MS && records > objects * LAP_GAP_RECORDS)) {
        return true;
    }
    if (gap_ms < period_ms || !engine->uses_roca) {
        return gap_ms >= period_ms && records > objects;
    }
    return records * LAP_ROCA_OBJECTS > objects ||
           gap_ms >= config_default_rule(&engine->config)->ttr.max_ms;
}

static void begin_lap(engine_t *engine, int64_t now_ms)
{
    engine->lap = (lap_t){
        .next = 1,
        .marks_dirty = engine->lap.will_mark_dirty,
        .began_at_ms = now_ms,
        .began_at_record = engine->totals.records,
    };
    clusters_begin_lap(&engine->clusters, engine->config.clustering.period_ms, now_ms);
}

static void visit(engine_t *engine, object_t *object, int64_t now_ms)
{
    engine_catch_up(engine, object, now_ms);

    const method_t *method = method_for(ttr_of(engine, object));
    double before_ms = object->ttr_ms;
    verdict_t verdict = method->review ? method->review(engine, object, now_ms) : LEASES_STAND;

    engine_follow_verdict(engine, object, before_ms, verdict, now_ms);
    clusters_count(&engine->clusters, object, method != &roca_method || object->roca.interested);
    if (engine->lap.marks_dirty && roster_has_down(&engine->roster, &object->holders)) {
        table_mark_dirty(&engine->table, object);
    }
}

bool laps_tick(engine_t *engine, int64_t now_ms)
{
    lap_t *lap = &engine->lap;
    const table_t *table = &engine->table;

    if (!lap->next) {
        if (!lap_is_due(engine, now_ms)) {
            return false;
        }
        begin_lap(engine, now_ms);
    }
    for (int i = 0; i < LAP_STRETCH && lap->next <= table->id_last; i++, lap->next++) {
        if (table_object(table, lap->next)) {
            visit(engine, table_place(table, lap->next), now_ms);
        }
    }
    if (lap->next > table->id_last) {
        lap->next = 0;
        clusters_end_lap(&engine->clusters);
    }
    return lap->next || lap->wanted;
}
