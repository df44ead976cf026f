/* One worker's request counts since its last flush, by key. Its size is fixed: once it is full,
 * further keys are only counted as dropped. So Redis hears of each key once a flush, however often
 * it was asked for, and never of more than TALLY_KEYS_MAX. */
#pragma once

#include "core/record.h"

#define TALLY_KEYS_MAX 32768
#define TALLY_TEXT_MAX (2 * 1024 * 1024)

typedef struct tally tally_t;

tally_t *tally_new(void);
void tally_free(tally_t *tally);

typedef struct {
    text_t key;
    uint64_t hash; /* keyed */
    int64_t at_ms;
    uint64_t bytes;
    reason_t reason;
    bool is_hit;
    bool from_child;
} tallied_t;

/* False if it is full. */
bool tally_add(tally_t *tally, const tallied_t *request);

/* Takes the next key's record out, with `shift_ms` added to its times. False once it is empty. The
 * record's key lasts until the next tally_add, and all must be taken before that. */
bool tally_take(tally_t *tally, int64_t shift_ms, record_t *record);
