/* Objects change together: a deploy or a job touches many at once, and a busy one gives it away.
 * Changes seen at about the same time form a burst, and every copy confirmed before a burst is
 * suspect. How much depends on the company that the object has kept in earlier bursts, on whether
 * suspicion of it has proved right before, and on what the validations since this burst have found,
 * in its cluster above all. Where objects change independently the tallies learn that, and
 * suspicion stays too weak to end a lease. */
#pragma once

#include "controller/freshness/method.h"

#define BURSTS_KEPT    64 /* one for each bit of a company_t */
#define BURSTS_OPEN    8  /* the latest, which still cast suspicion */
#define BURST_SOURCES  4
#define BURST_KINSHIPS 16
#define BURST_SUPPORTS 4
#define BURST_LOOKBACK 1024

typedef struct {
    int64_t earliest_ms;
    int64_t latest_ms;
    int64_t known_at_ms;
    int64_t oldest_ms;               /* the greatest age at which a member changed */
    uint64_t sources[BURST_SOURCES]; /* the earlier bursts that some of its members joined */
    uint64_t clusters;               /* a bit for each that has a member */
    uint32_t members;
    uint32_t trials;
    bool spread; /* its changes cannot all have been at one moment */
    tally_t overall;
    tally_t by_cluster[ENGINE_CLUSTERS_MAX + 1];
} burst_t;

/* A validation that found no change. It speaks against a burst that comes to light only later. */
typedef struct {
    int64_t since_ms;
    int64_t at_ms;
    int8_t cluster;
} alibi_t;

typedef struct {
    tally_t by_kinship[BURST_KINSHIPS];
    tally_t by_support[BURST_KINSHIPS][BURST_SUPPORTS];
} burst_lessons_t;

typedef struct {
    burst_lessons_t lessons;
    burst_t kept[BURSTS_KEPT]; /* by number, from 1 */
    uint32_t latest;
    float gap_ms; /* between bursts, on average; 0 until there have been two */
    uint64_t alibi_count;
    alibi_t alibis[BURST_LOOKBACK];
    bool news; /* suspicions may have changed since this was last cleared */
} bursts_t;

typedef struct {
    double chance;  /* that the copy is out of date */
    uint32_t burst; /* the one that adds most to it */
} suspicion_t;

suspicion_t bursts_suspect(const bursts_t *bursts, const object_t *object);

static inline bool burst_is_open(const bursts_t *bursts, uint32_t burst)
{
    return bursts->latest - burst < BURSTS_OPEN;
}

/* For an object's first validation: nothing is known of what it did in earlier bursts. */
void bursts_meet(const bursts_t *bursts, object_t *object);

/* Narrows an undated change to the time of the burst that it probably belongs to. */
void bursts_date(const bursts_t *bursts, const object_t *object, finding_t *finding);

/* Returns when others gave away the change that was found, or 0 if none did. Call it before the
 * finding is written into the object. */
int64_t bursts_learn(bursts_t *bursts, object_t *object, const ttr_config_t *ttr,
                     const finding_t *finding, int64_t now_ms);
