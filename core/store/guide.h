/* What an edge knows of the plan and of its peers. It is one block without pointers, in the store's
 * region and under its lock. All of it is advice: when it is lost, full or out of date, the edge
 * falls back on its own policy and its parent.
 *
 * Where the plan names no peer, a shortcut may (Ji, Wang and Xu, 2010): an edge scores its peers
 * for each cluster of keys, and tries one that has often had what it wanted. */
#pragma once

#include "core/order.h"
#include "core/plan.h"

typedef struct guide guide_t;

/* What a store of that size sets aside. guide_format takes that many bytes, zeroed. */
size_t guide_bytes(size_t store_bytes);
void guide_format(guide_t *guide, size_t store_bytes);

/* A key, and the store's hash of it. */
typedef struct {
    text_t text;
    uint32_t hash;
} guide_key_t;

/* `key` is the order's, and `name` this edge's. Malformed orders are ignored. */
void guide_obey(guide_t *guide, const order_t *order, guide_key_t key, text_t name, int64_t now_ms);

/* Orders were missed. */
void guide_lose(guide_t *guide);

/* Fills in `plan` and `peers`. */
void guide_report(const guide_t *guide, int64_t now_ms, room_t *room);

/* False if the plan says nothing about the key. */
bool guide_worth(const guide_t *guide, uint32_t hash, int64_t now_ms, float *worth);

typedef struct {
    int32_t peer;
    bool planned; /* not a shortcut's guess */
    char url[PLAN_URL_MAX + 1];
} route_t;

/* Whom to ask before going upstream. False for nobody. */
bool guide_route(guide_t *guide, guide_key_t key, int64_t now_ms, route_t *route);

typedef enum {
    PEER_HAD_IT,
    PEER_LACKED_IT,
    PEER_FAILED, /* it is then avoided for a while, and for longer each time */
} peer_answer_t;

void guide_learn(guide_t *guide, guide_key_t key, const route_t *route, peer_answer_t answer,
                 int64_t now_ms);

/* This edge's shortcut for the key, or NO_PEER. It tells those that it has answered, who adopt it.
 */
int32_t guide_shortcut(const guide_t *guide, text_t key);
void guide_adopt(guide_t *guide, text_t key, int32_t peer);
