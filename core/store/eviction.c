#include "core/store/eviction.h"

#include <math.h>

#define HALF_LIFE_TICKS (6.0F * 3600 * 1000 / TICK_MS)

static float decayed_count(const usage_t *usage, tick_t now)
{
    int32_t idle = (int32_t)(now - usage->used_at);

    return idle > 0 ? usage->count * exp2f((float)-idle / HALF_LIFE_TICKS) : usage->count;
}

static void count_requests(const eviction_state_t *state, usage_t *usage, float requests,
                           tick_t now)
{
    (void)state;
    usage->count = decayed_count(usage, now) + requests;
    usage->used_at = now;
}

static double value_worth(const eviction_state_t *state, const candidate_t *candidate, tick_t now)
{
    double count = decayed_count(&candidate->usage, now);

    if (state->optimise == OPTIMISE_BYTES) {
        return count;
    }
    return count * (double)(candidate->cost_ms + 1) / (double)(candidate->bytes + 1);
}

static bool value_admits(eviction_state_t *state, const candidate_t *newcomer,
                         const candidate_t *victim, tick_t now)
{
    return value_worth(state, newcomer, now) >= value_worth(state, victim, now);
}

static double lru_worth(const eviction_state_t *state, const candidate_t *candidate, tick_t now)
{
    (void)state;
    return (int32_t)(candidate->usage.used_at - now);
}

static bool lru_admits(eviction_state_t *state, const candidate_t *newcomer,
                       const candidate_t *victim, tick_t now)
{
    (void)state, (void)newcomer, (void)victim, (void)now;
    return true;
}

static const eviction_policy_t policies[] = {
    [CACHE_POLICY_VALUE] = {"value", count_requests, value_worth, value_admits},
    [CACHE_POLICY_LRU] = {"lru", count_requests, lru_worth, lru_admits},
};

const eviction_policy_t *eviction_policy(cache_policy_t policy)
{
    return &policies[policy < COUNT_OF(policies) ? policy : CACHE_POLICY_VALUE];
}
