/* The leading worker's part in the fleet: it beats, and follows the streams of purges and orders.
 * Whenever it cannot be sure that it has seen every entry, it has the store revalidate. */
#pragma once

#include "ngx_module/zone.h"

typedef struct follower follower_t;

follower_t *follower_new(zone_t *zone);

/* Every worker calls it; only the leader's does anything. */
void follower_tick(follower_t *follower);

/* The link for commands is up, with a NULL cause, or down. */
void follower_link_changed(follower_t *follower, const char *cause);
