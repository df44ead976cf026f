/* Real numbers in saved state. None is negative or infinite, and reading checks that. */
#pragma once

#include "controller/freshness/object.h"

void saved_put_real(buffer_t *out, float value);
float saved_get_real(wire_reader_t *in);

/* What an earlier release saved ends sooner. */
static inline bool saved_goes_on(const wire_reader_t *in)
{
    return in->rest.len > 0;
}

void saved_put_tallies(buffer_t *out, const tally_t *tallies, size_t count);
void saved_get_tallies(wire_reader_t *in, tally_t *tallies, size_t count);
