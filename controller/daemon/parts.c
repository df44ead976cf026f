#include "controller/daemon/state.h"

const daemon_part_t *const daemon_parts[] = {
    NULL,
};

_Static_assert(COUNT_OF(daemon_parts) <= DAEMON_PARTS_MAX, "raise DAEMON_PARTS_MAX");
