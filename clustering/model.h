/* What the search for modes and the finished model share. */
#pragma once

#include "clustering/ofca.h"

struct ofca {
    double fuzziness;
    /* The distance from the root to a node at each depth, scaled so that the snapshot's deepest
     * objects on different sites are 1 apart. */
    double height[OFCA_LEVELS_MAX + 1];
    size_t count;
    ofca_point_t modes[OFCA_CLUSTERS_MAX];
    uint32_t depths[OFCA_CLUSTERS_MAX];
    char *keys; /* of the modes, once the search is over */
};
