#include "controller/daemon/state.h"
#include "controller/placement/part.h"
#include "controller/web/web.h"

const daemon_part_t *const daemon_parts[] = {
    &web_part,
    &placement_part,
    NULL,
};

_Static_assert(COUNT_OF(daemon_parts) <= DAEMON_PARTS_MAX, "raise DAEMON_PARTS_MAX");
