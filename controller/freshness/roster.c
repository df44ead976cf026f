#include "controller/freshness/roster.h"

#include <stdlib.h>

edge_t roster_find(const roster_t *roster, text_t name)
{
    uint64_t id = node_id(name);

    for (edge_t edge = 0; edge < roster->count; edge++) {
        if (roster->ids[edge] == id) {
            return edge;
        }
    }
    return NO_EDGE;
}

static edge_t down_longest(const roster_t *roster)
{
    edge_t found = NO_EDGE;

    for (edge_t edge = 0; edge < roster->count; edge++) {
        if (!roster_is_live(roster, edge) &&
            (found == NO_EDGE || roster->heard_at_ms[edge] < roster->heard_at_ms[found])) {
            found = edge;
        }
    }
    return found;
}

edge_t roster_add(roster_t *roster, text_t name, bool *reused)
{
    edge_t edge = roster->count < ENGINE_EDGES_MAX ? roster->count++ : down_longest(roster);

    *reused = edge != NO_EDGE && roster->ids[edge];
    if (edge != NO_EDGE) {
        buffer_t out = BUFFER_OVER(roster->names[edge]);

        buffer_add(&out, text_head(name, NODE_NAME_MAX));
        buffer_add_char(&out, '\0');
        roster->ids[edge] = node_id(name);
    }
    return edge;
}

static uint64_t bit_of(edge_t edge)
{
    return (uint64_t)1 << edge % 64;
}

void roster_set_live(roster_t *roster, edge_t edge, bool live)
{
    uint64_t *word = &roster->live[edge / 64];

    *word = live ? *word | bit_of(edge) : *word & ~bit_of(edge);
}

edge_t roster_next(const roster_t *roster, const edge_set_t *set, edge_t edge)
{
    uint64_t wanted = ~(bit_of(edge + 1) - 1);

    for (int word = (edge + 1) / 64; word == 0 || (set->rest && word < ROSTER_WORDS);
         word++, wanted = UINT64_MAX) {
        uint64_t bits = (word ? set->rest[word - 1] : set->first) & roster->live[word] & wanted;

        if (bits) {
            return word * 64 + __builtin_ctzll(bits);
        }
    }
    return NO_EDGE;
}

bool roster_has_down(const roster_t *roster, const edge_set_t *set)
{
    uint64_t down = set->first & ~roster->live[0];

    for (int word = 1; set->rest && word < ROSTER_WORDS; word++) {
        down |= set->rest[word - 1] & ~roster->live[word];
    }
    return down != 0;
}

void edge_set_add(edge_set_t *set, edge_t edge)
{
    if (edge >= 64) {
        if (set->rest || (set->rest = calloc(ROSTER_WORDS - 1, sizeof(*set->rest)))) {
            set->rest[edge / 64 - 1] |= bit_of(edge);
        }
    } else if (edge != NO_EDGE) {
        set->first |= bit_of(edge);
    }
}

void edge_set_remove(edge_set_t *set, edge_t edge)
{
    if (edge >= 64) {
        if (set->rest) {
            set->rest[edge / 64 - 1] &= ~bit_of(edge);
        }
    } else if (edge != NO_EDGE) {
        set->first &= ~bit_of(edge);
    }
}

void edge_set_clear(edge_set_t *set)
{
    free(set->rest);
    *set = (edge_set_t){0};
}
