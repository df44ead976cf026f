#include "controller/replay/edges.h"

#include "controller/cli/output.h"
#include "controller/replay/timers.h"
#include "core/freshness.h"
#include "core/number.h"

#include <stdlib.h>

#define LINK_COST 1

typedef struct {
    freshness_t freshness;
    uint64_t version; /* the object's changes plus 1; 0 if there is no copy */
    uint64_t size;
    int64_t refresh_at_ms; /* 0 unless a hit has armed a refresh */
    uint8_t rule;
    bool refreshes; /* its lease names this node */
} copy_t;

struct edges {
    const trace_t *trace;
    replay_options_t options;
    courier_t *courier;
    replay_result_t *result;
    timers_t timers;
    terms_t terms[POLICY_RULES_MAX];
    policy_t policy;
    copy_t copies[]; /* by object */
};

edges_t *edges_new(const trace_t *trace, const config_t *config, const replay_options_t *options,
                   courier_t *courier, replay_result_t *result)
{
    if (config->node_count || options->capacity) {
        complain("replay models one edge with room for everything");
        return NULL;
    }

    edges_t *edges = calloc(1, sizeof(*edges) + trace->object_count * sizeof(copy_t));
    if (!edges) {
        complain("out of memory");
        return NULL;
    }
    edges->trace = trace;
    edges->options = *options;
    edges->courier = courier;
    edges->result = result;
    config_to_policy(config, &edges->policy);
    for (uint32_t i = 0; i < config->rule_count; i++) {
        edges->terms[i] = terms_of_rule(&edges->policy.rules[i], true);
    }
    for (size_t i = 0; i < trace->object_count; i++) {
        edges->copies[i].rule = (uint8_t)policy_match(&edges->policy, trace->objects[i].key);
    }
    return edges;
}

void edges_free(edges_t *edges)
{
    free(edges->timers.heap);
    free(edges);
}

static int64_t expires_at_ms(const edges_t *edges, const copy_t *copy)
{
    return freshness_expires_at_ms(&copy->freshness, &edges->terms[copy->rule]);
}

/* True if a body came. */
static bool ask_origin(edges_t *edges, uint32_t object, bool ahead, int64_t now_ms)
{
    const trace_t *trace = edges->trace;
    copy_t *copy = &edges->copies[object];
    uint32_t changes = trace_changes_by(trace, object, now_ms);
    bool dated = changes && !edges->options.no_last_modified;
    validation_t validation = {
        .version = (uint64_t)changes + 1,
        .confirmed_at_ms = now_ms,
        .fresh_ms = LIFETIME_UNSTATED,
        .modified_at_ms = dated ? trace_change_at(trace, object, changes - 1) / 1000 * 1000 : 0,
        .size = copy->size,
        .source = SOURCE_ORIGIN,
        .content = trace->objects[object].content,
        .ahead = ahead,
        .kept = true,
    };

    validation.outcome = !copy->version                        ? OUTCOME_FETCHED
                         : copy->version == validation.version ? OUTCOME_UNCHANGED
                                                               : OUTCOME_CHANGED;
    copy->freshness = (freshness_t){.confirmed_at_ms = now_ms, .fresh_ms = LIFETIME_UNSTATED};
    copy->version = validation.version;
    copy->refreshes = false;
    copy->refresh_at_ms = 0;
    edges->result->origin_requests++;
    edges->result->refreshes += ahead;
    courier_send(edges->courier, 0, object,
                 (record_t){.kind = RECORD_VALIDATION, .validation = validation}, now_ms);
    return validation.outcome != OUTCOME_UNCHANGED;
}

static void arm_refresh(edges_t *edges, uint32_t object, int64_t now_ms)
{
    copy_t *copy = &edges->copies[object];
    int64_t ttr_ms = freshness_ttr_ms(&copy->freshness, &edges->terms[copy->rule]);
    int64_t at_ms = most(now_ms, expires_at_ms(edges, copy) - lease_refresh_lead_ms(ttr_ms, 0));

    if (at_ms != copy->refresh_at_ms && timers_add(&edges->timers, (alarm_t){at_ms, 0, object})) {
        copy->refresh_at_ms = at_ms;
    }
}

answer_t edges_answer(edges_t *edges, const trace_request_t *request)
{
    copy_t *copy = &edges->copies[request->object];
    answer_t answer = {.hit = copy->version && request->at_ms < expires_at_ms(edges, copy)};

    copy->size = request->size;
    if (!answer.hit) {
        answer.cost = ask_origin(edges, request->object, false, request->at_ms) ? LINK_COST : 0;
    } else if (copy->refreshes) {
        arm_refresh(edges, request->object, request->at_ms);
    }
    answer.changes = (uint32_t)(copy->version - 1);
    courier_count_request(edges->courier, 0, request, answer.hit, false);
    return answer;
}

void edges_take_lease(edges_t *edges, uint32_t object, const lease_t *lease, int64_t now_ms)
{
    copy_t *copy = &edges->copies[object];

    if (copy->version &&
        freshness_take_lease(&copy->freshness, copy->version, lease, now_ms) == LEASE_HELD) {
        copy->refreshes = lease->refresher == courier_node_id(edges->courier, 0);
    }
}

int64_t edges_due_at(const edges_t *edges)
{
    return timers_due_at(&edges->timers);
}

void edges_step(edges_t *edges)
{
    alarm_t alarm = timers_take(&edges->timers);
    const copy_t *copy = &edges->copies[alarm.object];

    if (copy->refreshes && copy->refresh_at_ms == alarm.at_ms) {
        ask_origin(edges, alarm.object, true, alarm.at_ms);
    }
}
