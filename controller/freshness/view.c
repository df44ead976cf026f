/* What the engine shows of its objects. */
#include "controller/cli/output.h"
#include "controller/freshness/state.h"

#include <math.h>
#include <stdarg.h>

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

void buffer_printf(buffer_t *out, const char *format, ...)
{
    char text[ENGINE_SENTENCE_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    buffer_add(out, text_of(text));
}

static void explain_limits(const object_view_t *view, buffer_t *out)
{
    const ttr_config_t *ttr = &view->rule->ttr;
    int64_t fresh_ms = view->object->variant.lease.fresh_ms;

    if (ttr->policy != TTR_POLICY_FIXED && view->ttr_ms >= ttr->max_ms) {
        buffer_add(out, TEXT("; ttr.max allows no more"));
    } else if (ttr->policy != TTR_POLICY_FIXED && view->ttr_ms <= ttr->min_ms) {
        buffer_add(out, TEXT("; ttr.min allows no less"));
    }
    if (fresh_ms != LIFETIME_UNSTATED && ttr->origin_ttl != ORIGIN_TTL_IGNORE &&
        (ttr->origin_ttl == ORIGIN_TTL_TRUST || fresh_ms < view->ttr_ms)) {
        buffer_printf(out, "; but the origin's own lifetime of %s applies instead (ttr.origin_ttl)",
                      figure_duration(seconds_of(most(0, fresh_ms))).text);
    }
}

void engine_explain(const engine_t *engine, const object_view_t *view, buffer_t *out)
{
    const object_t *object = view->object;
    int64_t since_purge_ms = view->validated_at_ms - object->shortened_at_ms;

    if (view->reason && (!view->version || view->holders == 0)) {
        buffer_printf(out, "It is not cached because %s.", reason_sentence(view->reason));
        return;
    }
    buffer_printf(out, "The TTR is %s", figure_duration(seconds_of(view->ttr_ms)).text);
    if (!view->validated_at_ms) {
        buffer_add(out, TEXT(" for now, because no edge has reported fetching it yet"));
    } else if (object->settings_seen != engine->settings_count) {
        buffer_add(out, TEXT(" for now, because the settings have just changed"));
    } else if (since_purge_ms < view->ttr_ms + ENGINE_TICK_MS) {
        buffer_add(out, TEXT(" because a purge of a prefix or of everything has just covered it; "
                             "it can double with each revalidation"));
    } else {
        method_for(&view->rule->ttr)->explain(engine, object, out);
        explain_limits(view, out);
    }
    buffer_add_char(out, '.');
    if (view->reason) {
        buffer_printf(out, " Its last request was not cached because %s.",
                      reason_sentence(view->reason));
    }
}
