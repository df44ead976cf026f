/* What the status page is told, as JSON. Fields have the names and units of the Redis keys. Each
 * function gives a new value, or NULL if memory is short. */
#pragma once

#include "controller/daemon/daemon.h"

#include <jansson.h>

const char *api_role_name(daemon_role_t role);

/* The controller, the totals, the edges, the topology and the clusters. */
json_t *api_fleet(const daemon_t *daemon);

/* What the object table shows. */
json_t *api_object_row(const object_view_t *view);

/* The same, with its rule, holders, history and explanation. */
json_t *api_object(const daemon_t *daemon, const object_view_t *view);
