/* What the planner's own files share. */
#pragma once

#include "controller/placement/adviser.h"
#include "controller/placement/ledger.h"
#include "controller/placement/market.h"
#include "controller/placement/planner.h"

#include <math.h>

/* Where more requests than this find the copies expired, a peer is seldom worth asking. */
#define EXPIRED_SHARE_MAX 0.6f

#define HEAD_BYTES 256 /* about what a copy takes beside its body */

struct planner {
    config_t config;
    policy_t policy;
    planner_hooks_t hooks;
    void *owner;
    ledger_t ledger;
    market_t market;
    adviser_t adviser;
    plan_round_t round; /* the next one */
    int64_t round_at_ms;
    uint32_t left_in_round;
    uint32_t swept;
    float second_expired; /* the share of second requests that find the copies expired */
    planner_totals_t totals;
    situation_t situation; /* this and the next: of the object in hand */
    advice_t advice[CONFIG_NODES_MAX];
};

static inline bool send_order(planner_t *planner, order_kind_t kind, text_t key, text_t plan)
{
    return planner->hooks.order(planner->owner, &(order_t){.kind = kind, .key = key, .plan = plan});
}

/* The first request shows nothing, so the usual lot of second requests stands in for it. */
static inline float expired_share(const planner_t *planner, const item_t *item)
{
    return fminf(1, (item->expiries + planner->second_expired) / fmaxf(1, item->demand.slow));
}

/* What a copy would displace at the node. */
static inline float rent_of(const planner_t *planner, const item_t *item, uint32_t node)
{
    const stall_t *stall = &planner->market.stalls[node];
    float room = planner->policy.optimise == OPTIMISE_BYTES ? 1 : (float)(item->size + HEAD_BYTES);

    return stall->live ? stall->room.price * room / stall->exchange : INFINITY;
}
