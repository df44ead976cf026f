/* The controller's HTTP server: the status page, /metrics and /health, at the YAML's `listen`. */
#pragma once

#include "controller/daemon/daemon.h"

extern const daemon_part_t web_part;
