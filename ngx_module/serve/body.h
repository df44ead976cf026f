/* Sending a body: from memory, from its file, and, where the store leaves off, from a fill's own
 * buffers. A body that cannot be finished is cut, so that the client can tell. */
#pragma once

#include "ngx_module/serve/visit.h"

ngx_int_t body_send(visit_t *visit, const answer_t *answer);
