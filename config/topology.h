/* Joins the nodes into a forest. */
#pragma once

#include "config/given.h"

/* Sets each node's name, parent and `leaf`. Refuses an unknown parent and a cycle. */
bool topology_link(config_t *config, const given_t *given, config_error_t *error);
