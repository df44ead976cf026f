/* A fill fetches or revalidates one variant, in a detached request. It has at most one client of
 * its own: the visit that began it. What can be stored goes into the store, where that client reads
 * it like any other; what cannot goes to that client alone, at the client's pace. */
#pragma once

#include "ngx_module/serve/visit.h"

#include "core/store/fill.h"

typedef struct fill fill_t;

typedef enum {
    NEWS_NONE,
    NEWS_STORED,    /* `head`, and `entry` with the growing body */
    NEWS_CONFIRMED, /* `head` and `fields`, for the body of the copy that it was given */
    NEWS_PRIVATE,   /* `head` and `fields`; the body comes from fill_peek */
    NEWS_FAILED,    /* `status` is to be answered, with a stale copy or by nginx */
    NEWS_REDIRECT,  /* X-Accel-Redirect, with the `fields` that came with it */
    NEWS_AGAIN,     /* the upstream has turned out to be a parent, and must be asked as one */
    NEWS_PASS,      /* the location's handler has no upstream, so there is nothing to cache */
} news_kind_t;

/* It lasts until the client leaves. */
typedef struct {
    news_kind_t kind;
    upstream_t upstream;
    reason_t reason;
    int status;
    head_t head;
    terms_t terms;
    entry_t *entry;
    fields_t fields;
    text_t redirect;
    text_t redirect_arguments;
} news_t;

typedef enum {
    FILL_AS_ASKED,
    FILL_ANONYMOUS, /* without the visitor's cookies and credentials */
} fill_identity_t;

/* Copies all that it needs from the visit. NULL if memory is short. */
fill_t *fill_new(visit_t *visit, fill_identity_t identity);

/* For one that was never started. */
void fill_discard(fill_t *fill);

/* Takes over the claim, also if it fails; `fill` may then be NULL, and is gone afterwards. `old` is
 * the copy to revalidate, with its terms. It and `client` may be NULL. */
bool fill_start(fill_t *fill, zone_t *zone, entry_t *claim, const copy_t *old, visit_t *client);

/* Fetches the rest of the visit's copy, which the store has abandoned at `progress`. */
fill_t *fill_resume(visit_t *visit, const progress_t *progress);

const news_t *fill_news(const fill_t *fill);

/* The client has no more use for it. A body that is being stored goes on. */
void fill_leave(fill_t *fill);

/* The next bytes of a relayed body, and where in it they begin. Empty if there are none yet. */
text_t fill_peek(fill_t *fill, int64_t *offset);
void fill_consume(fill_t *fill, size_t count);

typedef enum {
    RELAY_GOES_ON,
    RELAY_ENDED,
    RELAY_BROKEN,
} relay_state_t;

relay_state_t fill_relay_state(fill_t *fill);

/* The filters and the phase handler of its detached request. fill_of gives NULL for any other. */
fill_t *fill_of(const ngx_http_request_t *r);
ngx_int_t fill_take_header(fill_t *fill, ngx_http_request_t *r);
ngx_int_t fill_take_body(fill_t *fill, ngx_chain_t *in);
ngx_int_t fill_take_redirect(fill_t *fill, ngx_http_request_t *r);
