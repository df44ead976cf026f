/* The edges by number, and sets of them. An edge that comes back gets its old number, and with it
 * the objects that it held, unless the number has had to go to another. */
#pragma once

#include "controller/freshness/object.h"

#define ROSTER_WORDS (ENGINE_EDGES_MAX / 64)

typedef struct {
    uint64_t ids[ENGINE_EDGES_MAX];
    int64_t heard_at_ms[ENGINE_EDGES_MAX];
    char names[ENGINE_EDGES_MAX][NODE_NAME_MAX + 1];
    uint64_t live[ROSTER_WORDS];
    edge_t count;
} roster_t;

edge_t roster_find(const roster_t *roster, text_t name);

/* Gives a new edge an unused number, or else that of the edge which has been down longest, and
 * then sets `reused`. NO_EDGE if all are live. */
edge_t roster_add(roster_t *roster, text_t name, bool *reused);

void roster_set_live(roster_t *roster, edge_t edge, bool live);

static inline bool roster_is_live(const roster_t *roster, edge_t edge)
{
    return edge != NO_EDGE && (roster->live[edge / 64] >> edge % 64 & 1);
}

/* The first live member of `set` after `edge`, or NO_EDGE. Begin with NO_EDGE. */
edge_t roster_next(const roster_t *roster, const edge_set_t *set, edge_t edge);

bool roster_has_down(const roster_t *roster, const edge_set_t *set);

/* These two ignore NO_EDGE. */
void edge_set_add(edge_set_t *set, edge_t edge);
void edge_set_remove(edge_set_t *set, edge_t edge);

void edge_set_clear(edge_set_t *set);
