/* Reading an upstream's response out of nginx's request, for fills and passes alike. */
#pragma once

#include "ngx_module/serve/visit.h"

/* Visitors never get these. */
#define CACHE_ONLY_KINDS                                                                           \
    (FIELD_BIT(FIELD_CACHE_TAG) | FIELD_BIT(FIELD_FLEET) | FIELD_BIT(FIELD_SURROGATE_KEY))

/* The fields that nginx would send on, and, as hidden ones, those that it holds back but that a
 * cache must heed. The list has room for `spare` more; its texts are the request's. */
bool response_read_fields(ngx_http_request_t *r, ngx_pool_t *pool, size_t spare, fields_t *fields);

/* Every field that the upstream sent. Those that nginx has not carried over are hidden. */
bool response_read_all_fields(ngx_http_request_t *r, ngx_pool_t *pool, fields_t *fields);

response_t response_of(ngx_http_request_t *r, const location_t *location, fields_t fields,
                       int64_t asked_at_ms);

upstream_t response_upstream(const ngx_http_request_t *r, int64_t header_ms);

terms_t response_terms(const location_t *location, text_t url);

/* What this edge has against storing a response that HTTP would let it store. */
reason_t response_local_refusal(ngx_http_request_t *r, const location_t *location, text_t url,
                                const response_t *response);
