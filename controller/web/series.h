/* The fleet's counters over the recent past, for the status page's charts. Each span keeps the same
 * number of samples, so memory is fixed. */
#pragma once

#include "controller/freshness/engine.h"

#include <jansson.h>

#define SERIES_SAMPLES 151
#define SERIES_SPANS   3

typedef struct {
    int64_t at_ms;
    uint64_t requests;
    uint64_t origin_requests;
    uint64_t changes;
    double stale_share;
} series_sample_t;

typedef struct {
    size_t taken;
    series_sample_t samples[SERIES_SAMPLES];
} series_ring_t;

/* Begin with zeroes. */
typedef struct {
    series_ring_t rings[SERIES_SPANS];
} series_t;

/* Call it more often than once a second; it keeps what is due. */
void series_observe(series_t *series, const engine_totals_t *totals, int64_t now_ms);

/* The shortest span that covers `span_s`, oldest first, as rates between the samples. */
json_t *series_json(const series_t *series, int64_t span_s);
