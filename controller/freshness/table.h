/* The tracked objects: by key, by number, and in the order in which they became dirty. An object
 * keeps its number and its address for as long as it is tracked. */
#pragma once

#include "controller/freshness/object.h"

#define TABLE_NEWCOMERS 4096

typedef struct {
    uint32_t hash;
    object_id_t id;
} bucket_t;

typedef struct {
    bucket_t *buckets; /* open addressing, at most half full */
    size_t bucket_count;
    object_t **objects; /* by number; NULL where one was removed */
    object_id_t *vacant;
    uint32_t vacant_count;
    uint32_t id_capacity;
    object_id_t id_last;
    uint32_t count;
    object_id_t dirty_first;
    object_id_t dirty_last;
    uint32_t dirty_count;
    uint64_t seed;
    uint64_t random;
    uint64_t added;
    object_id_t newcomers[TABLE_NEWCOMERS];
} table_t;

/* A zeroed table is empty. */
void table_free(table_t *table);

object_t *table_find(const table_t *table, text_t key);

/* For a key that is not there yet. NULL if memory is short. */
object_t *table_add(table_t *table, text_t key);

void table_remove(table_t *table, object_t *object);

/* An object that is little missed. However many keys a crawler brings, they displace one another
 * and not those that are asked for again. The table must not be empty. */
object_t *table_victim(table_t *table, int64_t now_ms);

void table_mark_dirty(table_t *table, object_t *object);
void table_mark_clean(table_t *table, object_t *object);
