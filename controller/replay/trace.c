#include "controller/replay/trace.h"

#include "core/hash.h"
#include "core/key.h"

#include <stdlib.h>
#include <sys/random.h>

#define FIRST_CAPACITY 1024

void trace_free(trace_t *trace)
{
    for (size_t i = 0; i < trace->object_count; i++) {
        free((char *)trace->objects[i].key.data);
    }
    free(trace->requests);
    free(trace->changes);
    free(trace->objects);
    free(trace->slots);
}

/* An array is full whenever its count is a power of two. NULL if it cannot grow. */
static void *with_room(void *items, size_t count, size_t size)
{
    if (count == 0) {
        return malloc(FIRST_CAPACITY * size);
    }
    if (count < FIRST_CAPACITY || (count & (count - 1))) {
        return items;
    }
    return count < TRACE_ITEMS_MAX ? reallocarray(items, 2 * count, size) : NULL;
}

static uint32_t *slot_for(const trace_t *trace, text_t key, uint64_t hash)
{
    for (size_t at = hash;; at++) {
        uint32_t *slot = &trace->slots[at & (trace->slot_count - 1)];
        const trace_object_t *object = *slot ? &trace->objects[*slot - 1] : NULL;

        if (!object || (object->hash == hash && text_equal(object->key, key))) {
            return slot;
        }
    }
}

uint32_t trace_find(const trace_t *trace, text_t key)
{
    return trace->object_count ? *slot_for(trace, key, hash_text(key, trace->seed)) - 1 : NO_OBJECT;
}

static bool grow_slots(trace_t *trace)
{
    size_t count = trace->slot_count ? 2 * trace->slot_count : FIRST_CAPACITY;
    uint32_t *slots = calloc(count, sizeof(*slots));

    /* Visitors choose what a log holds. Should there be no seed, the table is merely predictable.
     */
    if (!trace->slot_count && getrandom(&trace->seed, sizeof(trace->seed), GRND_NONBLOCK) < 0) {
        trace->seed = 0;
    }
    if (!slots) {
        return false;
    }
    free(trace->slots);
    trace->slots = slots;
    trace->slot_count = count;
    for (size_t i = 0; i < trace->object_count; i++) {
        *slot_for(trace, trace->objects[i].key, trace->objects[i].hash) = (uint32_t)i + 1;
    }
    return true;
}

static bool is_among(text_t word, text_t words)
{
    while (words.len) {
        if (text_equal_nocase(word, text_cut(&words, ' '))) {
            return true;
        }
    }
    return false;
}

static content_class_t content_of(text_t key)
{
    text_t path = key_target(text_cut(&key, '?'));
    size_t from = path.len;

    while (from && path.data[from - 1] != '.' && path.data[from - 1] != '/') {
        from--;
    }

    text_t extension = text_skip(path, from);
    if (!from || path.data[from - 1] == '/' ||
        is_among(extension, TEXT("html htm shtml xhtml php asp aspx jsp"))) {
        return CONTENT_HTML;
    }
    return is_among(extension, TEXT("png jpg jpeg gif svg webp avif ico bmp tif tiff xbm"))
               ? CONTENT_IMAGE
               : CONTENT_APPLICATION;
}

static uint32_t add_object(trace_t *trace, text_t key)
{
    trace_object_t *objects = with_room(trace->objects, trace->object_count, sizeof(*objects));

    if (!objects) {
        return NO_OBJECT;
    }
    trace->objects = objects;

    bool roomy = 2 * trace->object_count < trace->slot_count || grow_slots(trace);
    char *copy = roomy ? malloc(key.len + 1) : NULL;
    if (!copy) {
        return NO_OBJECT;
    }

    uint64_t hash = hash_text(key, trace->seed);
    *slot_for(trace, key, hash) = (uint32_t)trace->object_count + 1;
    objects[trace->object_count] = (trace_object_t){
        .key = {memcpy(copy, key.data, key.len), key.len},
        .hash = hash,
        .content = content_of(key),
    };
    return (uint32_t)trace->object_count++;
}

bool trace_add_request(trace_t *trace, text_t key, int64_t at_ms, uint32_t client, uint64_t size)
{
    uint32_t object = trace_find(trace, key);

    if (object == NO_OBJECT && (object = add_object(trace, key)) == NO_OBJECT) {
        return false;
    }

    trace_request_t *requests = with_room(trace->requests, trace->request_count, sizeof(*requests));
    if (requests) {
        trace->requests = requests;
        requests[trace->request_count++] = (trace_request_t){at_ms, size, object, client};
    }
    return requests != NULL;
}

bool trace_add_change(trace_t *trace, uint32_t object, int64_t at_ms)
{
    trace_change_t *changes = with_room(trace->changes, trace->change_count, sizeof(*changes));

    if (changes) {
        trace->changes = changes;
        changes[trace->change_count++] = (trace_change_t){at_ms, object};
    }
    return changes != NULL;
}

/* A merge sort, because qsort need not be stable, and because this one passes over what is in order
 * already. `spare` holds half of the requests. */
static void sort_requests(trace_request_t *requests, size_t count, trace_request_t *spare)
{
    size_t half = count / 2;

    if (count < 2) {
        return;
    }
    sort_requests(requests, half, spare);
    sort_requests(requests + half, count - half, spare);
    if (requests[half - 1].at_ms <= requests[half].at_ms) {
        return;
    }
    memcpy(spare, requests, half * sizeof(*spare));
    for (size_t left = 0, right = half, to = 0; left < half; to++) {
        bool takes_right = right < count && requests[right].at_ms < spare[left].at_ms;

        requests[to] = takes_right ? requests[right++] : spare[left++];
    }
}

/* A request with no size gets the object's last, or else its first. */
static bool settle_sizes(trace_t *trace, uint64_t *sizes, bool infer_changes)
{
    for (size_t i = trace->request_count; i--;) {
        if (trace->requests[i].size) {
            sizes[trace->requests[i].object] = trace->requests[i].size;
        }
    }
    for (size_t i = 0; i < trace->request_count; i++) {
        trace_request_t *request = &trace->requests[i];
        uint64_t *size = &sizes[request->object];

        if (request->size && request->size != *size) {
            *size = request->size;
            if (infer_changes && !trace_add_change(trace, request->object, request->at_ms)) {
                return false;
            }
        }
        request->size = *size;
    }
    return true;
}

static int compare_changes(const void *a, const void *b)
{
    const trace_change_t *x = a, *y = b;

    if (x->object != y->object) {
        return x->object < y->object ? -1 : 1;
    }
    return (x->at_ms > y->at_ms) - (x->at_ms < y->at_ms);
}

bool trace_finish(trace_t *trace, bool infer_changes)
{
    trace_request_t *spare = reallocarray(NULL, trace->request_count / 2 + 1, sizeof(*spare));
    uint64_t *sizes = calloc(trace->object_count + 1, sizeof(*sizes));
    bool good = spare && sizes;

    if (good) {
        sort_requests(trace->requests, trace->request_count, spare);
        good = settle_sizes(trace, sizes, infer_changes);
    }
    free(spare);
    free(sizes);
    trace->changes_inferred = infer_changes;
    if (trace->change_count) {
        qsort(trace->changes, trace->change_count, sizeof(*trace->changes), compare_changes);
    }
    for (size_t i = trace->change_count; i--;) {
        trace_object_t *object = &trace->objects[trace->changes[i].object];

        object->first_change = (uint32_t)i;
        object->change_count++;
    }
    return good;
}

uint32_t trace_changes_by(const trace_t *trace, uint32_t object, int64_t at_ms)
{
    uint32_t low = 0, high = trace->objects[object].change_count;

    while (low < high) {
        uint32_t middle = low + (high - low) / 2;

        if (trace_change_at(trace, object, middle) <= at_ms) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}
