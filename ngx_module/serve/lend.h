/* Answering a peer: an edge of the fleet that asks with only-if-cached. */
#pragma once

#include "ngx_module/serve/visit.h"

static inline bool lend_is_asked(const visit_t *visit)
{
    return visit->child && visit->request.only_if_cached;
}

/* A peer comes to the port of the node's `url`, but the copy may have been fetched for visitors of
 * the usual one. Points the visit's query at it. */
void lend_find_site(visit_t *visit);

/* Sends a copy's header past nginx's filters, which then leave the body alone too: the peer applies
 * its own add_header, gzip and the like. NGX_DECLINED for any other response. */
ngx_int_t lend_send_header(ngx_http_request_t *r);
