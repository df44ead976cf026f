/* Answering from a copy: conditions and ranges, then the header. The same code serves a hit, a
 * fill in progress and a private answer, so they cannot differ. */
#pragma once

#include "ngx_module/serve/visit.h"

/* A range that begins further than this beyond what has arrived is fetched by itself. */
#define SEEK_MAX (4 * 1024 * 1024)

/* If the copy's file turns out to be lost, the first gives NGX_DECLINED and the second looks again.
 */
ngx_int_t reply_with_copy(visit_t *visit);
ngx_int_t reply_or_look_up(visit_t *visit);

/* Adds a field to headers_out, with the shortcuts that nginx's filters go by. */
bool reply_add_field(ngx_http_request_t *r, const field_t *field);
