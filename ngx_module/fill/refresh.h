/* Fills that no client waits for. Both take the visit's request and its copy. */
#pragma once

#include "ngx_module/serve/visit.h"

/* In one worker. An armed refresh holds some memory, but no connection. */
#define REFRESHES_ARMED_MAX 4096

void refresh_now(visit_t *visit);

/* Arms one for just before the copy's lease ends. */
void refresh_before(visit_t *visit, int64_t expires_at_ms);
