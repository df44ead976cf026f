/* A request of our own, on a connection that leads nowhere. It runs the location's handler as the
 * client's request would have, but lives on when the client leaves, and holds up no keep-alive
 * connection. This leans on nginx's structures more than anything else here. */
#pragma once

#include "ngx_module/nginx.h"

/* All that is needed to repeat a client's request later, in a pool of the caller's. */
typedef struct blueprint blueprint_t;

/* `target` and `arguments` take the place of the request's own. Variables whose value is part of
 * one of `secrets` are left behind. */
blueprint_t *blueprint_take(ngx_http_request_t *r, ngx_http_handler_pt handler, text_t target,
                            text_t arguments, const fields_t *secrets, ngx_pool_t *pool);

const ngx_http_core_srv_conf_t *blueprint_server(const blueprint_t *blueprint);

/* A GET with these fields, begun at the end of this turn of the event loop, in the blueprint's own
 * location unless `detour` names another. Once it has been made, `ended` is called exactly once, as
 * the request is freed. The blueprint and the fields must last until after that. NULL on failure.
 */
ngx_http_request_t *detached_start(blueprint_t *blueprint, const fields_t *fields,
                                   const ngx_http_core_loc_conf_t *detour,
                                   ngx_pool_cleanup_pt ended, void *owner);

/* NULL for any other request. */
void *detached_owner(const ngx_http_request_t *r);

/* Buffers that it had given have been consumed, so it can read on. */
void detached_resume(ngx_http_request_t *r);

void detached_cancel(ngx_http_request_t *r);
