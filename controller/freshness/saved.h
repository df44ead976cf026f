/* Real numbers in saved state. None that is saved is negative or infinite, so reading checks that.
 */
#pragma once

#include "controller/freshness/object.h"

void saved_put_real(buffer_t *out, float value);
float saved_get_real(wire_reader_t *in);

void saved_put_tallies(buffer_t *out, const tally_t *tallies, size_t count);
void saved_get_tallies(wire_reader_t *in, tally_t *tallies, size_t count);
