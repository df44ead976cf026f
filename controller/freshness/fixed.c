/* A plain TTL, as in proxy_cache_valid: always ttr.min. */
#include "controller/freshness/state.h"

static double decide(engine_t *engine, object_t *object, const finding_t *finding)
{
    (void)finding;
    return (double)ttr_of(engine, object)->min_ms;
}

static void explain(const engine_t *engine, const object_t *object, buffer_t *out)
{
    (void)engine;
    (void)object;
    SAY(out, " because the policy is fixed, which always gives ttr.min");
}

const method_t fixed_method = {.decide = decide, .explain = explain};
