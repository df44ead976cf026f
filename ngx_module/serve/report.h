/* Telling what became of a visit: in Cache-Status (RFC 9211), variables, counters and records. */
#pragma once

#include "ngx_module/serve/visit.h"

bool report_add_cache_status(const visit_t *visit);

/* Only the first call for a visit counts. */
void report_count(visit_t *visit, int64_t bytes);

ngx_int_t report_add_variables(ngx_conf_t *cf);
