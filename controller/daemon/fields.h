/* The fields of the obj: keys and of `stats`, as docs/redis-keys.md lists them. */
#pragma once

#include "controller/daemon/daemon.h"
#include "redis/reply.h"
#include "redis/words.h"

/* The names of an object's fields; the last is `saved`. */
void fields_add_object_names(redis_words_t *words);

/* The values for all of those names but the last. */
void fields_add_object(redis_words_t *words, const engine_t *engine, const object_view_t *view);

/* Names and values in turn. */
void fields_add_totals(redis_words_t *words, const daemon_totals_t *totals);

/* From what HGETALL gives for `stats`. */
void fields_read_totals(const redisReply *stats, daemon_totals_t *totals);

/* Adds an engine's counters to the fleet's or, with a `sign` of -1, takes them away. */
void totals_add(daemon_totals_t *totals, const engine_totals_t *counted, int sign);

/* One word: seconds with three decimals, or "0". */
void words_add_seconds(redis_words_t *words, int64_t ms);
