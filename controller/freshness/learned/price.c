#include "controller/freshness/learned/price.h"

#include <math.h>

#define MEMORY_TTRS   30.0 /* in ttr.max */
#define FIRST_PRICE   10.0 /* in stale_target: right if one request in ten reaches the origin */
#define FIRST_STALE   3.0  /* how many stale responses the first price weighs as */
#define FORECAST_PART 0.25 /* changes are rare and lumpy, so forecasts count beside findings */
#define BUDGET_LEAST  0.5  /* of the target, however much staleness is unavoidable */
#define OVERDRAFT_MAX 4.0

/* Stale responses grow about as the root of the price, so what past prices allowed says which one
 * would have met the target. An overdraft lowers it further, until that is made good. */
double price_now(const price_t *price, const ttr_config_t *ttr)
{
    double allowed = ttr->stale_target * price->requests;
    double left = allowed - price->unavoidable;
    double budget = FIRST_STALE + (left > BUDGET_LEAST * allowed ? left : BUDGET_LEAST * allowed);
    double root =
        budget / (price->sensitivity + FIRST_STALE / sqrt(FIRST_PRICE * ttr->stale_target));
    double overdraft = (price->stale + FIRST_STALE) / budget;

    if (overdraft > 1) {
        root /= overdraft < OVERDRAFT_MAX ? overdraft : OVERDRAFT_MAX;
    }
    return root * root;
}

void price_count_stale(price_t *price, const ttr_config_t *ttr, double stale, bool avoidable)
{
    if (avoidable) {
        price->sensitivity += (1 - FORECAST_PART) * stale / sqrt(price_now(price, ttr));
        price->stale += stale;
    } else {
        price->unavoidable += stale;
    }
}

void price_count_lease(price_t *price, const ttr_config_t *ttr, double current, double stale,
                       int64_t now_ms)
{
    int64_t passed_ms = now_ms - price->faded_at_ms;

    price->sensitivity += FORECAST_PART * stale / sqrt(current);
    if (passed_ms >= ttr->max_ms) {
        double keep =
            price->faded_at_ms ? exp(-(double)passed_ms / (double)ttr->max_ms / MEMORY_TTRS) : 1;

        price->requests *= keep;
        price->stale *= keep;
        price->unavoidable *= keep;
        price->sensitivity *= keep;
        price->faded_at_ms = now_ms;
    }
}
