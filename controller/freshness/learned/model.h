/* What the learned policy knows about the site as a whole. */
#pragma once

#include "controller/freshness/learned/bursts.h"
#include "controller/freshness/learned/hazard.h"
#include "controller/freshness/learned/price.h"

/* After news of a burst, every object is looked at. Each record pays for one look, and a look that
 * leads to something pays for more, so a site that never stops changing cannot make them cost much
 * more than its traffic does. */
typedef struct {
    object_id_t next;
    uint32_t left; /* objects still to look at */
    uint64_t paid_at_record;
    double credit;
} patrol_t;

typedef struct {
    hazard_t hazard;
    bursts_t bursts;
    patrol_t patrol;
    int64_t watched_from_ms;
    price_t prices[POLICY_RULES_MAX];
} model_t;

/* Each rule's price goes with its pattern to the rule's new place. */
void model_configure(model_t *model, const config_t *before, const config_t *after);

/* A new cluster starts with what is known of `parent`, which may be NO_CLUSTER. */
void model_inherit(model_t *model, int32_t cluster, int32_t parent);

void model_save(const model_t *model, const config_t *config, buffer_t *out);

/* False, with the model unchanged, if the bytes are malformed. */
bool model_restore(model_t *model, const config_t *config, wire_reader_t *in);

/* Goes on with the patrol. True if there is more to do at once. */
bool model_tick(engine_t *engine, int64_t now_ms);
