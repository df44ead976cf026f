#include "ngx_module/fill/response.h"

#include "core/http/stored.h"

/* What counts for caching even if proxy_hide_header, or nginx by itself, keeps it from visitors. */
#define HEEDED_KINDS                                                                               \
    (FIELD_BIT(FIELD_AGE) | FIELD_BIT(FIELD_CACHE_CONTROL) | FIELD_BIT(FIELD_CACHE_STATUS) |       \
     FIELD_BIT(FIELD_CACHE_TAG) | FIELD_BIT(FIELD_CDN_CACHE_CONTROL) |                             \
     FIELD_BIT(FIELD_CONNECTION) | FIELD_BIT(FIELD_DATE) | FIELD_BIT(FIELD_ETAG) |                 \
     FIELD_BIT(FIELD_EXPIRES) | FIELD_BIT(FIELD_FLEET) | FIELD_BIT(FIELD_LAST_MODIFIED) |          \
     FIELD_BIT(FIELD_PRAGMA) | FIELD_BIT(FIELD_SET_COOKIE) | FIELD_BIT(FIELD_SURROGATE_KEY) |      \
     FIELD_BIT(FIELD_VARY) | FIELD_BIT(FIELD_X_ACCEL_BUFFERING) |                                  \
     FIELD_BIT(FIELD_X_ACCEL_EXPIRES))

/* As for proxy_cache, hiding a field and ignoring it together make it as if it had not been sent.
 */
static uint64_t ignored_kinds(const ngx_http_upstream_t *upstream)
{
    ngx_uint_t ignored = upstream->conf->ignore_headers;

    return (ignored & NGX_HTTP_UPSTREAM_IGN_SET_COOKIE ? FIELD_BIT(FIELD_SET_COOKIE) : 0) |
           (ignored & NGX_HTTP_UPSTREAM_IGN_EXPIRES ? FIELD_BIT(FIELD_EXPIRES) : 0) |
           (ignored & NGX_HTTP_UPSTREAM_IGN_VARY ? FIELD_BIT(FIELD_VARY) : 0) |
           (ignored & NGX_HTTP_UPSTREAM_IGN_XA_BUFFERING ? FIELD_BIT(FIELD_X_ACCEL_BUFFERING) : 0) |
           (ignored & NGX_HTTP_UPSTREAM_IGN_XA_EXPIRES ? FIELD_BIT(FIELD_X_ACCEL_EXPIRES) : 0);
}

static field_t field_of(const ngx_table_elt_t *header)
{
    return (field_t){.name = text_from(header->key),
                     text_from(header->value),
                     field_kind(text_from(header->key))};
}

static bool read_outgoing(ngx_http_request_t *r, ngx_pool_t *pool, size_t spare, fields_t *fields)
{
    headers_t headers = headers_of(&r->headers_out.headers);

    spare += headers_count(&r->headers_out.headers) +
             headers_count(&r->upstream->headers_in.headers) + 1;
    if (!pool_make_fields(pool, spare, fields)) {
        return false;
    }
    if (r->headers_out.content_type.len) {
        fields_add(fields, TEXT("Content-Type"), text_from(r->headers_out.content_type));
    }
    for (const ngx_table_elt_t *header; (header = headers_next(&headers));) {
        field_t field = field_of(header);

        if (header == r->headers_out.location && text_starts(field.value, TEXT("/"))) {
            field.kind = FIELD_LOCAL_LOCATION;
        }
        field.is_hidden = FIELD_BIT(field.kind) & CACHE_ONLY_KINDS;
        fields_put(fields, field);
    }
    return true;
}

/* nginx passes a header on without copying its name. */
static bool was_passed_on(const ngx_table_elt_t *header, const fields_t *outgoing)
{
    for (size_t i = 0; i < outgoing->count; i++) {
        if (outgoing->items[i].name.data == (const char *)header->key.data) {
            return true;
        }
    }
    return false;
}

bool response_read_fields(ngx_http_request_t *r, ngx_pool_t *pool, size_t spare, fields_t *fields)
{
    if (!read_outgoing(r, pool, spare, fields)) {
        return false;
    }

    uint64_t wanted = HEEDED_KINDS & ~fields->kinds & ~ignored_kinds(r->upstream);
    headers_t headers = headers_of(&r->upstream->headers_in.headers);
    for (const ngx_table_elt_t *header; (header = headers_next(&headers));) {
        if (was_passed_on(header, fields)) {
            continue;
        }

        field_t field = field_of(header);

        /* nginx puts in an empty Date where the origin sent none. */
        if ((FIELD_BIT(field.kind) & wanted) && header->value.data) {
            field.is_hidden = true;
            fields_put(fields, field);
        }
    }
    return true;
}

bool response_read_all_fields(ngx_http_request_t *r, ngx_pool_t *pool, fields_t *fields)
{
    if (!read_outgoing(r, pool, 0, fields)) {
        return false;
    }

    fields_t outgoing = *fields;
    headers_t headers = headers_of(&r->upstream->headers_in.headers);
    for (const ngx_table_elt_t *header; (header = headers_next(&headers));) {
        field_t field = field_of(header);

        if (header->value.data && !fields_have_name(&outgoing, field.name)) {
            field.is_hidden = true;
            fields_put(fields, field);
        }
    }
    return true;
}

/* Redis's, where there is one. An edge whose clock is ahead would else take every response for old,
 * and its records would tell the whole fleet so. */
static int64_t wall_time_s(const zone_t *zone)
{
    fleet_view_t view = zone_view(zone);

    return zone->membership && view.has_met ? (zone_now_ms(zone) + view.offset_low_ms) / 1000
                                            : ngx_time();
}

response_t response_of(ngx_http_request_t *r, const location_t *location, fields_t fields,
                       int64_t asked_at_ms)
{
    return (response_t){
        .status = (int)r->headers_out.status,
        .fields = fields,
        .asked_at_ms = asked_at_ms,
        .received_at_s = wall_time_s(location->zone),
        .delay_ms = zone_now_ms(location->zone) - asked_at_ms,
        .default_fresh_ms = location_lifetime_ms(location, (int)r->headers_out.status),
    };
}

upstream_t response_upstream(const ngx_http_request_t *r, int64_t header_ms)
{
    const ngx_http_upstream_t *upstream = r->upstream;

    return (upstream_t){
        .status = upstream ? (int)upstream->headers_in.status_n : 0,
        .header_ms = header_ms,
        .address = upstream && upstream->peer.name ? text_from(*upstream->peer.name) : TEXT(""),
    };
}

terms_t response_terms(const location_t *location, text_t url)
{
    terms_t terms;
    bool has_policy = store_terms(location->zone->store, url, zone_now_ms(location->zone), &terms);

    return location_terms(location, has_policy ? &terms : NULL);
}

/* Such a redirect depends on something that the key does not show. Stored, it would never end. */
static bool redirects_to_itself(const location_t *location, text_t url, const response_t *response)
{
    field_kind_t kind =
        fields_have(&response->fields, FIELD_LOCATION) ? FIELD_LOCATION : FIELD_LOCAL_LOCATION;
    char key_bytes[KEY_MAX];
    buffer_t key = BUFFER_OVER(key_bytes);

    return response->status / 100 == 3 && fields_have(&response->fields, kind) &&
           key_from_reference(&key, url, fields_get(&response->fields, kind),
                              location->query_rules) &&
           text_equal(buffer_text(&key), url);
}

reason_t response_local_refusal(ngx_http_request_t *r, const location_t *location, text_t url,
                                const response_t *response)
{
    if (location->no_store && ngx_http_test_predicates(r, location->no_store) != NGX_OK) {
        return REASON_CONDITION;
    }
    if (r->headers_out.content_length_n > location->zone->limits.object_max) {
        return REASON_TOO_LARGE;
    }
    return redirects_to_itself(location, url, response) ? REASON_SELF_REDIRECT : REASON_NONE;
}
