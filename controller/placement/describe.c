/* An object's plan in words, for `freshet inspect`. */
#include "controller/placement/state.h"

#define NODES_NAMED     16
#define NODES_EXPLAINED 6

static const char *why_unplanned(const planner_t *planner, const item_t *item)
{
    if (!item || !item->size) {
        return "No plan: no edge of the topology has cached it.";
    }
    if (!planner->market.crowded) {
        return "No plan: no edge has had to evict by value, so each keeps what it fetches.";
    }
    if (expired_share(planner, item) >= EXPIRED_SHARE_MAX) {
        return "No plan: most requests find it expired, so each edge decides for itself.";
    }
    return item->waiting ? "No plan yet: it waits for the next round."
                         : "No plan: everywhere it would save less than what it displaced.";
}

static void explain_site(const planner_t *planner, const item_t *item, const site_t *site,
                         buffer_t *why)
{
    char sentence[NODE_NAME_MAX + 100];

    snprintf(sentence, sizeof(sentence), "%s %s: saves %.3g, displaces %.3g. ",
             site->keeps ? "Keep at" : "Give up at", planner->config.nodes[site->node].name,
             1000.0 * site->worth / planner->market.stalls[site->node].exchange,
             1000.0 * rent_of(planner, item, site->node));
    buffer_add(why, text_of(sentence));
}

void planner_describe(const planner_t *planner, text_t key, buffer_t *keepers, buffer_t *why)
{
    const item_t *item = ledger_find(&planner->ledger, key);
    unsigned named = 0;
    unsigned explained = 0;

    if (!item || !item->sent) {
        buffer_add(why, text_of(why_unplanned(planner, item)));
        return;
    }
    for (int keeps = 1; keeps >= 0; keeps--) {
        for (const site_t *site = item->sites; site < item->sites + item->site_count; site++) {
            if (site->keeps != keeps || !(keeps || site->holds) ||
                !planner->market.stalls[site->node].live) {
                continue;
            }
            if (keeps && named < NODES_NAMED) {
                buffer_add(keepers, named++ ? TEXT(" ") : TEXT(""));
                buffer_add(keepers, text_of(planner->config.nodes[site->node].name));
            }
            if (explained++ < NODES_EXPLAINED) {
                explain_site(planner, item, site, why);
            }
        }
    }
    buffer_add(why, explained
                        ? TEXT("The figures are link costs for each 1,000 requests to the fleet.")
                        : TEXT("Nobody is to keep it."));
    if (planner->adviser.mode != planner->config.placement.mode) {
        buffer_add(
            why,
            TEXT(" The plan does not count on peers, as an edge has no url or no @freshet_peer."));
    }
}
