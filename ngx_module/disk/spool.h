/* Streams a growing body into its file. While one buffer is being written, the other fills, so a
 * slow origin is passed on at once and a fast one in large writes. */
#pragma once

#include "ngx_module/disk/disk.h"

#define SPOOL_BUFFER (3 * MEMORY_BODY_MAX)

typedef struct spool spool_t;

/* A write has ended. `bytes` began at `offset`, and are empty if it failed. */
typedef void spool_wrote_fn(void *owner, int64_t offset, text_t bytes);

/* The owner keeps `entry` pinned, and itself alive, for as long as the spool is busy. */
spool_t *spool_new(disk_t *disk, entry_t *entry, spool_wrote_fn *wrote, void *owner);

/* Returns how many bytes it took. Nothing is written before spool_flush. */
size_t spool_add(spool_t *spool, text_t bytes);
void spool_flush(spool_t *spool);

bool spool_is_busy(const spool_t *spool);

/* Why it takes no more, or REASON_NONE. */
reason_t spool_refusal(const spool_t *spool);

/* After a refusal: the longest run from `offset` of what it took and did not write. */
text_t spool_unwritten(const spool_t *spool, int64_t offset);

/* The caller now owns the file's descriptor. */
int spool_release_file(spool_t *spool);

void spool_free(spool_t *spool);
