/* What a request's header means to a cache. */
#pragma once

#include "core/http/fields.h"

#define ANY_AGE INT64_MAX

typedef struct {
    /* Patterns for the names of the cookies that matter. With no list, all do. */
    const text_t *cookies;
    size_t cookie_count;
    bool obey_reload; /* a visitor's no-cache, max-age and min-fresh count */
} request_rules_t;

typedef struct {
    fields_t fields;
    int64_t max_age_ms; /* since the origin's confirmation, or ANY_AGE */
    int64_t min_fresh_ms;
    bool has_cookie; /* one that matters */
    bool has_authorization;
    bool no_store;
    bool only_if_cached;
} request_t;

request_t request_read(fields_t fields, const request_rules_t *rules);

/* Every spelling of Accept-Encoding comes down to this, which is also all that the origin hears. */
bool request_accepts_gzip(const fields_t *fields);

static inline bool request_is_personal(const request_t *request)
{
    return request->has_cookie || request->has_authorization;
}
