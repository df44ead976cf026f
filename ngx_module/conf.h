/* The directives. docs/directives.md is their reference. */
#pragma once

#include "ngx_module/zone.h"

#include "core/http/request.h"

#define TTR_DEFAULT_MS     10000
#define TTR_MAX_DEFAULT_MS (3600 * 1000)

typedef struct {
    ngx_array_t zones;       /* of zone_t * */
    ngx_array_t memberships; /* of pending_membership_t, until every zone is known */
} main_conf_t;

typedef struct {
    int status; /* 0 for any */
    int64_t lifetime_ms;
} validity_t;

typedef struct {
    ngx_http_complex_value_t *target; /* with one, any method purges it */
    ngx_array_t from;                 /* of ngx_cidr_t; if empty, only loopback may purge */
} purge_conf_t;

typedef struct {
    zone_t *zone; /* NULL if off */
    ngx_msec_t ttr_ms;
    ngx_msec_t collapse_timeout_ms;
    ngx_msec_t peer_timeout_ms;
    ngx_uint_t origin_ttl; /* an origin_ttl_t, or NGX_CONF_UNSET_UINT to go by the policy */
    ngx_flag_t visitor_reload;
    ngx_http_complex_value_t *key;
    ngx_array_t *bypass; /* these three of ngx_http_complex_value_t */
    ngx_array_t *no_store;
    ngx_array_t *refresh;
    ngx_array_t *validities; /* of validity_t */
    ngx_array_t *cookies;    /* of text_t */
    query_rules_t *query_rules;
    purge_conf_t *purge;
    bool status_as_metrics;
    request_rules_t request_rules;
} location_t;

extern ngx_command_t freshet_commands[];

void *conf_create_main(ngx_conf_t *cf);
char *conf_finish_main(ngx_conf_t *cf, void *conf);
void *conf_create_location(ngx_conf_t *cf);
char *conf_merge_location(ngx_conf_t *cf, void *parent, void *child);

char *conf_zone(ngx_conf_t *cf, ngx_command_t *command, void *conf);
char *conf_redis(ngx_conf_t *cf, ngx_command_t *command, void *conf);

/* Makes the zone if it has not been named before. */
zone_t *conf_find_zone(ngx_conf_t *cf, ngx_str_t name);

/* Logs the cause with the file and line, and gives NGX_CONF_ERROR. */
#define conf_refuse(cf, ...)                                                                       \
    (ngx_conf_log_error(NGX_LOG_EMERG, cf, 0, __VA_ARGS__), (char *)NGX_CONF_ERROR)

/* If `word` is NAME=VALUE, sets `value`. `name` includes the sign. */
bool conf_parameter(ngx_str_t word, const char *name, ngx_str_t *value);

/* The policy's terms if the edge has them, else the location's own. */
terms_t location_terms(const location_t *location, const terms_t *of_policy);

/* From freshet_valid, or LIFETIME_UNSTATED. */
int64_t location_lifetime_ms(const location_t *location, int status);
