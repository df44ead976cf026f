#include "controller/daemon/fields.h"

#include <stdlib.h>

#define HOLDER_NAMES_MAX 16

static void add_seconds(buffer_t *out, int64_t ms)
{
    buffer_add_number(out, ms > 0 ? ms / 1000 : 0);
    if (ms > 0) {
        char decimals[] = {'.', (char)('0' + ms / 100 % 10), (char)('0' + ms / 10 % 10),
                           (char)('0' + ms % 10)};
        buffer_add(out, (text_t){decimals, sizeof(decimals)});
    }
}

void words_add_seconds(redis_words_t *words, int64_t ms)
{
    char bytes[32];
    buffer_t out = BUFFER_OVER(bytes);

    add_seconds(&out, ms);
    words_add(words, buffer_text(&out));
}

/* ---- Objects ---- */

static void add_holder_names(redis_words_t *words, const engine_t *engine,
                             const object_view_t *view)
{
    text_t names[HOLDER_NAMES_MAX];
    size_t count = engine_holders(engine, view, names, COUNT_OF(names));
    char bytes[HOLDER_NAMES_MAX * (NODE_NAME_MAX + 1)];
    buffer_t out = BUFFER_OVER(bytes);

    for (size_t i = 0; i < count; i++) {
        buffer_add(&out, i ? TEXT(" ") : TEXT(""));
        buffer_add(&out, names[i]);
    }
    words_add(words, buffer_text(&out));
}

static void add_explanation(redis_words_t *words, const engine_t *engine, const object_view_t *view)
{
    char bytes[ENGINE_SENTENCE_MAX];
    buffer_t out = BUFFER_OVER(bytes);

    engine_explain(engine, view, &out);
    words_add(words, buffer_text(&out));
}

static void add_history(redis_words_t *words, const object_view_t *view)
{
    char bytes[ENGINE_HISTORY_MAX * 64];
    buffer_t out = BUFFER_OVER(bytes);

    buffer_add_char(&out, '[');
    for (uint32_t i = 0; i < view->history_count; i++) {
        buffer_add(&out, i ? TEXT(",[") : TEXT("["));
        add_seconds(&out, view->history[i].at_ms);
        buffer_add_char(&out, ',');
        add_seconds(&out, view->history[i].ttr_ms);
        buffer_add(&out, view->history[i].changed ? TEXT(",1]") : TEXT(",0]"));
    }
    buffer_add_char(&out, ']');
    words_add(words, buffer_text(&out));
}

void fields_add_object_names(redis_words_t *words)
{
    text_t names = TEXT("ttr interest requests hits origin_requests changes "
                        "requests_per_s changes_per_s "
                        "requested_at validated_at changed_at expires_at "
                        "cluster holders holder_names refresher variants version size "
                        "rule reason explanation history saved");

    while (names.len) {
        words_add(words, text_cut(&names, ' '));
    }
}

void fields_add_object(redis_words_t *words, const engine_t *engine, const object_view_t *view)
{
    words_add_seconds(words, view->ttr_ms);
    words_add_number(words, view->interest);
    words_add_number(words, (int64_t)view->requests);
    words_add_number(words, (int64_t)view->hits);
    words_add_number(words, view->origin_requests);
    words_add_number(words, view->changes);

    words_add_format(words, "%.4g", view->requests_per_s);
    words_add_format(words, "%.4g", view->changes_per_s);

    words_add_seconds(words, view->requested_at_ms);
    words_add_seconds(words, view->validated_at_ms);
    words_add_seconds(words, view->changed_at_ms);
    words_add_seconds(words, view->expires_at_ms);

    words_add_number(words, view->cluster);
    words_add_number(words, view->holders);
    add_holder_names(words, engine, view);
    words_add(words, view->refresher);
    words_add_number(words, view->variants);
    words_add_hash(words, view->version);
    words_add_number(words, (int64_t)view->size);

    words_add(words, text_of(view->rule->match));
    words_add(words, view->reason == REASON_NONE ? TEXT("") : text_of(reason_name(view->reason)));
    add_explanation(words, engine, view);
    add_history(words, view);
}

/* ---- Totals ---- */

typedef struct {
    const char *name;
    size_t offset;
} counter_t;

/* clang-format off */
#define OF_ENGINE(name) {#name, offsetof(daemon_totals_t, engine.name)}
#define OF_DAEMON(name) {#name, offsetof(daemon_totals_t, name)}
/* clang-format on */

static const counter_t counters[] = {
    OF_ENGINE(objects_removed),
    OF_ENGINE(records),
    OF_ENGINE(requests),
    OF_ENGINE(hits),
    OF_ENGINE(uncached),
    OF_ENGINE(bytes),
    OF_ENGINE(origin_requests),
    OF_ENGINE(refreshes),
    OF_ENGINE(changes),
    OF_ENGINE(leases),
    OF_ENGINE(leases_cut),
    OF_DAEMON(records_malformed),
    OF_DAEMON(records_lost_bytes),
    OF_DAEMON(orders_dropped),
    OF_DAEMON(purges),
};

static uint64_t *counter_in(daemon_totals_t *totals, const counter_t *counter)
{
    return (uint64_t *)((char *)totals + counter->offset);
}

void totals_add(daemon_totals_t *totals, const engine_totals_t *counted, int sign)
{
    daemon_totals_t more = {.engine = *counted};

    for (size_t i = 0; i < COUNT_OF(counters); i++) {
        *counter_in(totals, &counters[i]) += (uint64_t)sign * *counter_in(&more, &counters[i]);
    }
    totals->engine.stale_responses += sign * counted->stale_responses;
}

void fields_add_totals(redis_words_t *words, const daemon_totals_t *totals)
{
    daemon_totals_t copy = *totals;

    for (size_t i = 0; i < COUNT_OF(counters); i++) {
        words_add(words, text_of(counters[i].name));
        words_add_number(words, (int64_t)*counter_in(&copy, &counters[i]));
    }
    words_add(words, TEXT("objects"));
    words_add_number(words, (int64_t)totals->engine.objects);
    words_add(words, TEXT("stale_responses"));
    words_add_format(words, "%.3f", totals->engine.stale_responses);
    words_add(words, TEXT("stale_share"));
    words_add_format(words, "%.9f", totals->engine.stale_share);
}

void fields_read_totals(const redisReply *stats, daemon_totals_t *totals)
{
    for (size_t i = 0; i < COUNT_OF(counters); i++) {
        *counter_in(totals, &counters[i]) =
            (uint64_t)reply_number(reply_field(stats, counters[i].name));
    }
    totals->engine.stale_responses =
        strtod(reply_text(reply_field(stats, "stale_responses")).data, NULL);
}
