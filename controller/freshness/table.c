#include "controller/freshness/table.h"

#include "core/hash.h"

#include <math.h>
#include <stdlib.h>

#define FIRST_CAPACITY 64
#define VICTIM_SAMPLES 4

/* An object that has been idle for this long counts as if it had half its requests. */
#define WORTH_HALF_LIFE_MS (6 * 3600 * 1000.0)

void table_free(table_t *table)
{
    for (object_id_t id = 1; id <= table->id_last; id++) {
        if (table->objects[id]) {
            object_free(table->objects[id]);
        }
    }
    free(table->buckets);
    free(table->objects);
    free(table->vacant);
}

object_t *table_find(const table_t *table, text_t key)
{
    if (table->count == 0) {
        return NULL;
    }

    uint32_t hash = (uint32_t)hash_text(key, table->seed);
    size_t mask = table->bucket_count - 1;

    for (size_t at = hash & mask; table->buckets[at].id; at = (at + 1) & mask) {
        bucket_t bucket = table->buckets[at];

        if (bucket.hash == hash && text_equal(object_key(table->objects[bucket.id]), key)) {
            return table->objects[bucket.id];
        }
    }
    return NULL;
}

static void place(bucket_t *buckets, size_t count, bucket_t bucket)
{
    size_t at = bucket.hash & (count - 1);

    while (buckets[at].id) {
        at = (at + 1) & (count - 1);
    }
    buckets[at] = bucket;
}

static bool grow(table_t *table)
{
    size_t capacity = table->id_capacity ? 2 * (size_t)table->id_capacity : FIRST_CAPACITY;
    object_t **objects = reallocarray(table->objects, capacity + 1, sizeof(object_t *));

    if (!objects) {
        return false;
    }
    table->objects = objects;

    object_id_t *vacant = reallocarray(table->vacant, capacity, sizeof(*vacant));
    if (!vacant) {
        return false;
    }
    table->vacant = vacant;

    bucket_t *buckets = calloc(2 * capacity, sizeof(*buckets));
    if (!buckets) {
        return false;
    }
    for (size_t i = 0; i < table->bucket_count; i++) {
        if (table->buckets[i].id) {
            place(buckets, 2 * capacity, table->buckets[i]);
        }
    }
    free(table->buckets);
    table->buckets = buckets;
    table->bucket_count = 2 * capacity;
    table->id_capacity = (uint32_t)capacity;
    return true;
}

object_t *table_add(table_t *table, text_t key)
{
    object_t *object = table->count < table->id_capacity || grow(table) ? object_new(key) : NULL;

    if (!object) {
        return NULL;
    }
    object->hash = (uint32_t)hash_text(key, table->seed);
    object->id = table->vacant_count ? table->vacant[--table->vacant_count] : ++table->id_last;
    table->objects[object->id] = object;
    table->newcomers[table->added++ % TABLE_NEWCOMERS] = object->id;
    table->count++;
    place(table->buckets, table->bucket_count, (bucket_t){object->hash, object->id});
    return object;
}

void table_remove(table_t *table, object_t *object)
{
    bucket_t *buckets = table->buckets;
    size_t mask = table->bucket_count - 1;
    size_t hole = object->hash & mask;

    while (buckets[hole].id != object->id) {
        hole = (hole + 1) & mask;
    }
    /* Later buckets close the hole, unless that would put them before their home. */
    for (size_t at = (hole + 1) & mask; buckets[at].id; at = (at + 1) & mask) {
        if (((at - buckets[at].hash) & mask) >= ((at - hole) & mask)) {
            buckets[hole] = buckets[at];
            hole = at;
        }
    }
    buckets[hole].id = 0;

    table_mark_clean(table, object);
    table->objects[object->id] = NULL;
    table->vacant[table->vacant_count++] = object->id;
    table->count--;
    object_free(object);
}

static double worth(const object_t *object, int64_t now_ms)
{
    int64_t active_at_ms = most(object->requested_at_ms, object_validated_at(object));

    return log2((double)object->requests + 1) -
           (double)(now_ms - active_at_ms) / WORTH_HALF_LIFE_MS;
}

object_t *table_victim(table_t *table, int64_t now_ms)
{
    /* A newcomer whose time on trial is up always stands among the candidates. */
    uint64_t trial = (uint64_t)within(table->count / 16, 1, TABLE_NEWCOMERS);
    object_t *victim = table->objects[table->newcomers[(table->added - trial) % TABLE_NEWCOMERS]];
    double lowest = victim ? worth(victim, now_ms) : INFINITY;

    for (int i = 0; i < VICTIM_SAMPLES || !victim; i++) {
        object_t *object = table->objects[next_random(&table->random) % table->id_last + 1];
        double value = object ? worth(object, now_ms) : INFINITY;

        if (value < lowest) {
            victim = object;
            lowest = value;
        }
    }
    return victim;
}

void table_mark_dirty(table_t *table, object_t *object)
{
    if (object->dirty) {
        return;
    }
    object->dirty = true;
    object->dirty_before = table->dirty_last;
    object->dirty_after = 0;
    if (table->dirty_last) {
        table->objects[table->dirty_last]->dirty_after = object->id;
    } else {
        table->dirty_first = object->id;
    }
    table->dirty_last = object->id;
    table->dirty_count++;
}

void table_mark_clean(table_t *table, object_t *object)
{
    if (!object->dirty) {
        return;
    }
    if (object->dirty_before) {
        table->objects[object->dirty_before]->dirty_after = object->dirty_after;
    } else {
        table->dirty_first = object->dirty_after;
    }
    if (object->dirty_after) {
        table->objects[object->dirty_after]->dirty_before = object->dirty_before;
    } else {
        table->dirty_last = object->dirty_before;
    }
    object->dirty = false;
    table->dirty_count--;
}
