/* What is worth keeping. A policy only counts and compares: the store samples candidates, evicts
 * the one worth least, and asks whether a newcomer may take its place. */
#pragma once

#include "core/policy.h"

/* Ticks of 16 ms since the store was made. They wrap after two years; take differences only. */
typedef uint32_t tick_t;
#define TICK_MS 16

/* Kept with each copy, and for a while for objects that are not stored. Hits update it without the
 * write lock, so an update may be lost. */
typedef struct {
    float count; /* of requests, as the policy decays it */
    tick_t used_at;
    uint32_t spare; /* the policy's own */
} usage_t;

typedef struct {
    usage_t usage;
    int64_t bytes;   /* that evicting it would free, or that storing it would take */
    int64_t cost_ms; /* of fetching it, with its rule's surcharge */
} candidate_t;

/* One for the store. Only calls under the write lock may change it. */
typedef struct {
    optimise_t optimise;
} eviction_state_t;

typedef struct {
    const char *name;
    /* `requests` have come at `now`. A hot copy reports only now and then, with a larger count. */
    void (*touch)(const eviction_state_t *state, usage_t *usage, float requests, tick_t now);
    double (*worth)(const eviction_state_t *state, const candidate_t *candidate, tick_t now);
    bool (*admits)(eviction_state_t *state, const candidate_t *newcomer, const candidate_t *victim,
                   tick_t now);
} eviction_policy_t;

const eviction_policy_t *eviction_policy(cache_policy_t policy);
