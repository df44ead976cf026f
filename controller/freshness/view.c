/* What the engine shows of its objects. */
#include "controller/freshness/state.h"

#include <math.h>

/* An object that has not caught up with new settings may carry the number of another rule. */
static const config_rule_t *rule_of(const engine_t *engine, const object_t *object)
{
    bool current = object->settings_seen == engine->settings_count;

    return &engine->config
                .rules[current ? object->rule : policy_match(&engine->policy, object_key(object))];
}

static int interest_of(const ttr_config_t *ttr, const object_t *object, int64_t now_ms)
{
    if (ttr->policy == TTR_POLICY_ROCA) {
        return object->policy == TTR_POLICY_ROCA && object->roca.interested;
    }
    return object_demand(object, now_ms) * seconds_of(ttr->max_ms) >= 1;
}

static void fill_view(const engine_t *engine, const object_t *object, int64_t now_ms,
                      object_view_t *view)
{
    const config_rule_t *rule = rule_of(engine, object);
    const roster_t *roster = &engine->roster;
    const lease_t *lease = &object->variant.lease;

    *view = (object_view_t){
        .key = object_key(object),
        .rule = rule,
        .ttr_ms = within(llround(object->ttr_ms), rule->ttr.min_ms, rule->ttr.max_ms),
        .interest = interest_of(&rule->ttr, object, now_ms),
        .requests = object->requests,
        .hits = object->hits < object->requests ? object->hits : object->requests,
        .origin_requests = object->origin_requests,
        .changes = object->changes,
        .requested_at_ms = object->requested_at_ms,
        .validated_at_ms = lease->confirmed_at_ms,
        .changed_at_ms = object->changed_at_ms,
        .requests_per_s = object_demand(object, now_ms),
        .changes_per_s = object_change_rate(object),
        .cluster = object->cluster,
        .version = lease->version,
        .size = object->size,
        .content = (content_class_t)object->content,
        .refresher = TEXT(""),
        .reason = (reason_t)object->reason,
        .object = object,
    };
    if (lease->confirmed_at_ms) {
        view->expires_at_ms =
            leases_expire_at_ms(object, &engine->policy.rules[rule - engine->config.rules]);
        for (const variant_t *variant = &object->variant; variant; variant = variant->next) {
            view->variants++;
        }
    }
    for (edge_t edge = NO_EDGE; (edge = roster_next(roster, &object->holders, edge)) != NO_EDGE;) {
        view->holders++;
    }
    if (roster_is_live(roster, object->refresher)) {
        view->refresher = text_of(roster->names[object->refresher]);
    }
    view->history_count = history_read(&object->history, view->history);
}

bool engine_view(const engine_t *engine, text_t key, int64_t now_ms, object_view_t *view)
{
    const object_t *object = table_find(&engine->table, key);

    if (object) {
        fill_view(engine, object, now_ms, view);
    }
    return object != NULL;
}

size_t engine_take_dirty(engine_t *engine, size_t limit, int64_t now_ms, object_view_fn *visit,
                         void *data)
{
    table_t *table = &engine->table;
    object_view_t view;

    for (; limit && table->dirty_first; limit--) {
        object_t *object = table_place(table, table->dirty_first);

        table_mark_clean(table, object);
        if (table->dirty_first) {
            prefetch(table_place(table, table->dirty_first), sizeof(object_t));
        }
        fill_view(engine, object, now_ms, &view);
        visit(data, &view);
    }
    return table->dirty_count;
}

void engine_mark_dirty(engine_t *engine, text_t key)
{
    object_t *object = table_find(&engine->table, key);

    if (object) {
        table_mark_dirty(&engine->table, object);
    }
}

void engine_mark_all_dirty(engine_t *engine)
{
    table_t *table = &engine->table;

    for (object_id_t id = 1; id <= table->id_last; id++) {
        if (table_object(table, id)) {
            table_mark_dirty(table, table_place(table, id));
        }
    }
}

size_t engine_scan(const engine_t *engine, size_t cursor, size_t limit, int64_t now_ms,
                   object_view_fn *visit, void *data)
{
    const table_t *table = &engine->table;
    object_view_t view;

    for (cursor = cursor ? cursor : 1; limit && cursor <= table->id_last; cursor++) {
        if (table_object(table, cursor)) {
            fill_view(engine, table_place(table, cursor), now_ms, &view);
            visit(data, &view);
            limit--;
        }
    }
    return cursor <= table->id_last ? cursor : 0;
}

size_t engine_holders(const engine_t *engine, const object_view_t *view, text_t *names,
                      size_t limit)
{
    size_t count = 0;
    edge_t edge = NO_EDGE;

    while (count < limit &&
           (edge = roster_next(&engine->roster, &view->object->holders, edge)) != NO_EDGE) {
        names[count++] = text_of(engine->roster.names[edge]);
    }
    return count;
}
