/* Where the module hooks into nginx.
 *
 *     serve/   a visitor's request: lookup, waiting, the reply, or passing it on
 *     fill/    a detached request to the origin, and what becomes of its answer
 *     disk/    files: writing, opening, and the way across restarts
 *     fleet/   Redis: records, orders, purges, and edges in tiers */
#include "ngx_module/conf.h"
#include "ngx_module/fill/fill.h"
#include "ngx_module/fill/peer.h"
#include "ngx_module/fleet/purge.h"
#include "ngx_module/fleet/tier.h"
#include "ngx_module/serve/cutoff.h"
#include "ngx_module/serve/lend.h"
#include "ngx_module/serve/pass.h"
#include "ngx_module/serve/report.h"
#include "ngx_module/serve/waiting.h"
#include "ngx_module/status.h"

static ngx_http_output_header_filter_pt next_header_filter;
static ngx_http_output_body_filter_pt next_body_filter;

/* Ours come first, so they see a response before gzip, add_header and the like. */
static ngx_int_t filter_header(ngx_http_request_t *r)
{
    fill_t *fill = fill_of(r);

    if (fill) {
        return fill_take_header(fill, r);
    }

    ngx_int_t result = pass_take_header(r) == NGX_OK ? lend_send_header(r) : NGX_ERROR;
    if (result == NGX_DECLINED) {
        result = next_header_filter(r);
    }
    return cutoff_guard(r) ? result : NGX_ERROR;
}

static ngx_int_t filter_body(ngx_http_request_t *r, ngx_chain_t *in)
{
    fill_t *fill = fill_of(r);

    if (fill) {
        return fill_take_body(fill, in);
    }
    cutoff_watch_body(r, in);
    return next_body_filter(r, in);
}

/* A fill begins in the content phase, so only an X-Accel-Redirect can bring it here. */
static ngx_int_t on_rewrite(ngx_http_request_t *r)
{
    fill_t *fill = fill_of(r);

    if (fill) {
        return fill_take_redirect(fill, r);
    }
    if (r->internal && r == r->main) {
        tier_unsign(r);
    }
    return NGX_DECLINED;
}

/* The lookup wraps the location's handler, so that every check of access comes before it. */
static ngx_int_t on_precontent(ngx_http_request_t *r)
{
    location_t *location = ngx_http_get_module_loc_conf(r, ngx_http_freshet_module);

    if (!location->zone || !location->zone->store || r != r->main) {
        return NGX_DECLINED;
    }
    if (purge_is_asked(r, location)) {
        r->content_handler = purge_handle;
        return NGX_DECLINED;
    }
    return r->content_handler && r->content_handler != status_handle ? visit_wrap(r, location)
                                                                     : NGX_DECLINED;
}

static ngx_int_t add_variables(ngx_conf_t *cf)
{
    return report_add_variables(cf) == NGX_OK ? peer_add_variable(cf) : NGX_ERROR;
}

static ngx_int_t install(ngx_conf_t *cf)
{
    static const struct {
        ngx_http_phases phase;
        ngx_http_handler_pt handler;
    } hooks[] = {
        {NGX_HTTP_POST_READ_PHASE, tier_take_request},
        {NGX_HTTP_SERVER_REWRITE_PHASE, on_rewrite},
        {NGX_HTTP_REWRITE_PHASE, on_rewrite},
        {NGX_HTTP_PRECONTENT_PHASE, on_precontent},
    };
    ngx_http_core_main_conf_t *core = ngx_http_conf_get_module_main_conf(cf, ngx_http_core_module);
    main_conf_t *conf = ngx_http_conf_get_module_main_conf(cf, ngx_http_freshet_module);

    if (conf->zones.nelts == 0) {
        return NGX_OK;
    }
    for (size_t i = 0; i < COUNT_OF(hooks); i++) {
        ngx_http_handler_pt *handler = ngx_array_push(&core->phases[hooks[i].phase].handlers);

        if (!handler) {
            return NGX_ERROR;
        }
        *handler = hooks[i].handler;
    }
    next_header_filter = ngx_http_top_header_filter;
    next_body_filter = ngx_http_top_body_filter;
    ngx_http_top_header_filter = filter_header;
    ngx_http_top_body_filter = filter_body;
    return NGX_OK;
}

/* NULL in nginx's helper processes, and without a zone. */
static ngx_array_t *zones_to_serve(ngx_cycle_t *cycle)
{
    main_conf_t *conf = ngx_http_cycle_get_module_main_conf(cycle, ngx_http_freshet_module);
    bool serves = ngx_process == NGX_PROCESS_WORKER || ngx_process == NGX_PROCESS_SINGLE;

    return serves && conf && conf->zones.nelts ? &conf->zones : NULL;
}

static ngx_int_t start_worker(ngx_cycle_t *cycle)
{
    ngx_array_t *zones = zones_to_serve(cycle);

    if (zones && !(ngx_event_flags & NGX_USE_EPOLL_EVENT)) {
        ngx_log_error(NGX_LOG_EMERG, cycle->log, 0, "freshet needs \"use epoll;\"");
        return NGX_ERROR;
    }
    if (zones && !waiting_start()) {
        return NGX_ERROR;
    }
    for (ngx_uint_t i = 0; zones && i < zones->nelts; i++) {
        if (zone_start_worker(((zone_t **)zones->elts)[i]) != NGX_OK) {
            return NGX_ERROR;
        }
    }
    return NGX_OK;
}

static void stop_worker(ngx_cycle_t *cycle)
{
    ngx_array_t *zones = zones_to_serve(cycle);

    for (ngx_uint_t i = 0; zones && i < zones->nelts; i++) {
        zone_stop_worker(((zone_t **)zones->elts)[i]);
    }
}

static ngx_http_module_t context = {
    .preconfiguration = add_variables,
    .postconfiguration = install,
    .create_main_conf = conf_create_main,
    .init_main_conf = conf_finish_main,
    .create_loc_conf = conf_create_location,
    .merge_loc_conf = conf_merge_location,
};

ngx_module_t ngx_http_freshet_module = {
    NGX_MODULE_V1,
    .ctx = &context,
    .commands = freshet_commands,
    .type = NGX_HTTP_MODULE,
    .init_process = start_worker,
    .exit_process = stop_worker,
};
