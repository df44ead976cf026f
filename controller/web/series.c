#include "controller/web/series.h"

static const int64_t spans_s[SERIES_SPANS] = {300, 3600, 86400};

static const series_sample_t *sample_at(const series_ring_t *ring, size_t number)
{
    return &ring->samples[number % SERIES_SAMPLES];
}

void series_observe(series_t *series, const engine_totals_t *totals, int64_t now_ms)
{
    for (size_t i = 0; i < SERIES_SPANS; i++) {
        series_ring_t *ring = &series->rings[i];
        const series_sample_t *last = ring->taken ? sample_at(ring, ring->taken - 1) : NULL;

        /* Redis's clock has stepped back, or the counters have begun again. */
        if (last &&
            (now_ms < last->at_ms || totals->requests < last->requests ||
             totals->origin_requests < last->origin_requests || totals->changes < last->changes)) {
            ring->taken = 0;
        }
        if (!ring->taken || now_ms - last->at_ms >= spans_s[i] * 1000 / (SERIES_SAMPLES - 1)) {
            ring->samples[ring->taken++ % SERIES_SAMPLES] =
                (series_sample_t){now_ms, totals->requests, totals->origin_requests,
                                  totals->changes, totals->stale_share};
        }
    }
}

json_t *series_json(const series_t *series, int64_t span_s)
{
    size_t span = 0;

    while (span + 1 < SERIES_SPANS && spans_s[span] < span_s) {
        span++;
    }

    const series_ring_t *ring = &series->rings[span];
    size_t oldest = ring->taken > SERIES_SAMPLES ? ring->taken - SERIES_SAMPLES : 0;
    json_t *points = json_array();

    for (size_t number = oldest + 1; number < ring->taken; number++) {
        const series_sample_t *from = sample_at(ring, number - 1);
        const series_sample_t *to = sample_at(ring, number);
        double seconds = (double)(to->at_ms - from->at_ms) / 1000;

        json_array_append_new(
            points,
            json_pack("{sf sf sf sf sf}", "at", (double)to->at_ms / 1000, "requests_per_s",
                      (double)(to->requests - from->requests) / seconds, "origin_requests_per_s",
                      (double)(to->origin_requests - from->origin_requests) / seconds,
                      "changes_per_s", (double)(to->changes - from->changes) / seconds,
                      "stale_share", to->stale_share));
    }
    return points;
}
