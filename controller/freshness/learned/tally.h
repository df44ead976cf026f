/* All that the learned policy knows is kept in tallies. A tally compares what happened with what a
 * coarser guess expected, and gives the factor by which to correct that guess. With little evidence
 * the factor is near 1, so a chain of tallies falls back on its coarser links by itself. */
#pragma once

#include "controller/freshness/object.h"

/* `doubt` is the evidence, in events, that it takes to move the factor halfway. */
static inline float tally_factor(tally_t tally, float doubt)
{
    return (tally.seen + doubt) / (tally.expected + doubt);
}

/* Old evidence fades so that neither side passes `memory` events. */
static inline void tally_add(tally_t *tally, float seen, float expected, float memory)
{
    tally->seen += seen;
    tally->expected += expected;

    float mean = (tally->seen + tally->expected) / 2;
    if (mean > memory) {
        tally->seen *= memory / mean;
        tally->expected *= memory / mean;
    }
}
