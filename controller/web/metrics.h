/* /metrics, in Prometheus's text format. No label holds a visitor's text: they are the namespace,
 * an edge's name, or one of a few fixed words. */
#pragma once

#include "controller/daemon/daemon.h"

#include <event2/buffer.h>

void metrics_write(struct evbuffer *out, const daemon_t *daemon);
