/* Making room. The heap's hand goes round the blocks; of each few entries that it passes, the one
 * worth least goes. A hit therefore moves nothing in any list. */
#include "core/number.h"
#include "core/store/internal.h"

#define SAMPLE_SIZE 24
#define BLOCKS_MAX  4096 /* passed for one sample, when most are pinned or not in the tier */

/* Bodies leave this share of memory free, so that claims and heads seldom have to evict. */
#define HEADROOM_SHARE 64

/* Evictions by worth before a large block is cleared by force. */
#define POLITE_TRIES 8

/* From this count on, a copy's usage is updated by a sample of its hits, so that workers do not
 * fight over its cache line. */
#define HOT_COUNT  64
#define HOT_WEIGHT 64

static const eviction_policy_t *policy_of(const store_t *store)
{
    return eviction_policy(store->region->policy.cache_policy);
}

void entry_touch(store_t *store, entry_t *entry, int64_t now_ms)
{
    tick_t now = store_ticks(store, now_ms);
    bool is_hot = entry->usage.count >= HOT_COUNT && entry->usage.used_at == now;

    if (!is_hot || next_random(&store->random) % HOT_WEIGHT == 0) {
        policy_of(store)->touch(&store->region->eviction, &entry->usage, is_hot ? HOT_WEIGHT : 1,
                                now);
    }
}

static ghost_t *ghost_of(const store_t *store, uint32_t hash)
{
    return &store->ghosts[hash & (store->region->ghost_count - 1)];
}

usage_t ghost_recall(store_t *store, uint32_t hash)
{
    const ghost_t *ghost = ghost_of(store, hash);

    return ghost->hash == hash ? ghost->usage : (usage_t){0};
}

void ghost_remember(store_t *store, const entry_t *entry)
{
    *ghost_of(store, entry->hash) = (ghost_t){entry->hash, entry->usage};
}

static candidate_t candidate_of(const store_t *store, entry_t *entry, int64_t bytes)
{
    const rule_t *rule = entry_rule(store, entry);

    return (candidate_t){entry->usage, bytes, entry->fetch_ms + (rule ? rule->surcharge_ms : 0)};
}

static int64_t index_bytes(const store_t *store, const entry_t *entry)
{
    return (int64_t)(sizeof(entry_t) + entry->key_len + heap_capacity(store->heap, entry->head));
}

static bool can_be_demoted(const entry_t *entry)
{
    return entry->body && entry->file_stamp;
}

static int64_t bytes_freed(const store_t *store, const entry_t *entry, tier_t tier)
{
    if (tier == TIER_DISK) {
        return entry_file_bytes(store, entry);
    }
    return entry->in_memory + (can_be_demoted(entry) ? 0 : index_bytes(store, entry));
}

/* The complete copy that owns a block, or NULL. */
static entry_t *copy_owning(const store_t *store, ref_t block)
{
    ref_t owner = heap_block(store->heap, block)->owner;

    if (owner == OWNER_FREE || owner == OWNER_NOBODY ||
        heap_block(store->heap, owner)->owner != owner) {
        return NULL;
    }
    entry_t *entry = entry_at(store, owner);
    return entry->listed && entry->state == ENTRY_COMPLETE ? entry : NULL;
}

typedef struct {
    entry_t *entry;
    candidate_t candidate;
    bool is_purged;
} victim_t;

static victim_t pick_victim(store_t *store, tier_t tier, tick_t now)
{
    victim_t victim = {0};
    double lowest = 0;
    ref_t first = store->heap->hand;

    for (int blocks = 0, sampled = 0; blocks < BLOCKS_MAX && sampled < SAMPLE_SIZE; blocks++) {
        ref_t block = heap_turn(store->heap);
        entry_t *entry = copy_owning(store, block);

        if (blocks && block == first) {
            break;
        }
        if (!entry || entry_ref(store, entry) != block || bytes_freed(store, entry, tier) == 0) {
            continue;
        }

        candidate_t candidate = candidate_of(store, entry, bytes_freed(store, entry, tier));
        double worth = policy_of(store)->worth(&store->region->eviction, &candidate, now);
        bool is_purged = entry_standing(store, entry, NULL) == STANDING_PURGED;

        sampled++;
        if ((is_purged || !victim.entry || worth < lowest) && !entry_is_pinned(store, entry)) {
            victim = (victim_t){entry, candidate, is_purged};
            lowest = worth;
        }
        if (victim.is_purged) {
            break;
        }
    }
    return victim;
}

static void evict(store_t *store, entry_t *entry)
{
    store->region->totals.evictions++;
    entry_remove(store, entry);
}

static void shed(store_t *store, const victim_t *victim, tier_t tier)
{
    if (tier == TIER_MEMORY && can_be_demoted(victim->entry) && !victim->is_purged) {
        entry_drop_memory(store, victim->entry);
    } else {
        evict(store, victim->entry);
    }
}

static int64_t spare_bytes(const store_t *store, tier_t tier)
{
    if (tier == TIER_DISK) {
        return store->region->limits.disk_bytes - store->region->totals.disk_bytes;
    }
    return (int64_t)store->heap->free_bytes - (int64_t)heap_size(store->heap) / HEADROOM_SHARE;
}

reason_t room_make(store_t *store, tier_t tier, int64_t bytes, entry_t *newcomer,
                   int64_t whole_bytes, int64_t now_ms)
{
    tick_t now = store_ticks(store, now_ms);

    while (spare_bytes(store, tier) < bytes) {
        victim_t victim = pick_victim(store, tier, now);

        if (!victim.entry) {
            return REASON_NO_ROOM;
        }

        /* A new copy may always push a body out to its file: nothing is lost by that. */
        bool is_free =
            victim.is_purged || !newcomer ||
            (newcomer->state != ENTRY_COMPLETE &&
             (newcomer->always_admitted || (tier == TIER_MEMORY && can_be_demoted(victim.entry))));
        if (!is_free) {
            int64_t index = tier == TIER_MEMORY ? index_bytes(store, newcomer) : 0;
            candidate_t candidate = candidate_of(store, newcomer, whole_bytes + index);

            if (!policy_of(store)->admits(&store->region->eviction, &candidate, &victim.candidate,
                                          now)) {
                return REASON_NOT_ADMITTED;
            }
        }
        shed(store, &victim, tier);
    }
    return REASON_NONE;
}

/* Evicts the owner of the next block, whatever it is worth, so that free neighbours join. */
static void clear_next_block(store_t *store)
{
    entry_t *entry = copy_owning(store, heap_turn(store->heap));

    if (entry && !entry_is_pinned(store, entry)) {
        evict(store, entry);
    }
}

ref_t room_allocate(store_t *store, size_t enough, size_t wanted, ref_t owner, int64_t now_ms)
{
    ref_t ref = heap_alloc(store->heap, enough, wanted, owner);

    for (int tries = 0; !ref && tries < BLOCKS_MAX + (int)(enough / 16); tries++) {
        victim_t victim = {0};

        if (tries < POLITE_TRIES) {
            victim = pick_victim(store, TIER_MEMORY, store_ticks(store, now_ms));
        }
        if (victim.entry) {
            shed(store, &victim, TIER_MEMORY);
        } else {
            clear_next_block(store);
        }
        ref = heap_alloc(store->heap, enough, wanted, owner);
    }
    return ref;
}
