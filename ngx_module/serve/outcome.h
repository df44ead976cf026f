/* What a visit does with the news of its own fill. */
#pragma once

#include "ngx_module/serve/visit.h"

ngx_int_t outcome_await(visit_t *visit);
