/* Feeds the engine made-up records for 100,000 and for 1,000,000 objects, beside a bare pass that
 * only hashes each key and touches one cache line of a table as large. */
#include "controller/freshness/engine.h"
#include "core/hash.h"
#include "core/number.h"

#include <malloc.h>
#include <stdlib.h>
#include <time.h>

#define RECORDS_PER_OBJECT 8
#define RECORDS_PER_MS     200
#define RECORDS_PER_TICK   500
#define ONE_VALIDATION_IN  4
#define ONE_CHANGE_IN      50 /* validations */
#define EDGES              8
#define START_MS           ((int64_t)1700000000000)

typedef struct {
    char key[56];
    uint32_t key_len;
    uint32_t version;
    int64_t modified_at_ms;
} page_t;

static void ignore_lease(void *owner, text_t key, const lease_t *lease)
{
    (void)owner;
    (void)key;
    (void)lease;
}

static double cpu_s(void)
{
    return (double)clock() / CLOCKS_PER_SEC;
}

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();

    return heap.uordblks + heap.hblkhd;
}

static void make_pages(page_t *pages, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        int len = snprintf(pages[i].key, sizeof(pages[i].key),
                           "www.example.com/section-%zu/part-%zu/page-%zu.html", i % 20, i % 97, i);

        pages[i].key_len = (uint32_t)len;
        pages[i].version = 1;
        pages[i].modified_at_ms = START_MS - (int64_t)(i % 1000) * 3600000;
    }
}

/* Each page is fetched once; after that all are equally likely, which is the hardest on caches. */
static record_t next_record(page_t *pages, size_t count, size_t index, uint64_t *random)
{
    int64_t now_ms = START_MS + (int64_t)(index / RECORDS_PER_MS);
    page_t *page = &pages[index < count ? index : next_random(random) % count];
    record_t record = {.kind = RECORD_REQUESTS, .key = {page->key, page->key_len}};

    if (index >= count && next_random(random) % ONE_VALIDATION_IN) {
        record.requests =
            (requests_t){.count = 2, .hits = 2, .first_at_ms = now_ms, .last_at_ms = now_ms};
        return record;
    }
    if (index >= count && next_random(random) % ONE_CHANGE_IN == 0) {
        page->version++;
        page->modified_at_ms = now_ms / 1000 * 1000;
    }
    record.kind = RECORD_VALIDATION;
    record.validation = (validation_t){
        .version = page->version,
        .confirmed_at_ms = now_ms,
        .fresh_ms = LIFETIME_UNSTATED,
        .modified_at_ms = page->modified_at_ms,
        .content = CONTENT_HTML,
        .kept = true,
    };
    return record;
}

static double bare_pass_s(page_t *pages, size_t count)
{
    volatile page_t *table = calloc(count, sizeof(page_t));
    uint64_t random = 1;
    double began_s = cpu_s();

    for (size_t i = 0; table && i < count * RECORDS_PER_OBJECT; i++) {
        table[hash_text(next_record(pages, count, i, &random).key, 1) % count].version++;
    }
    free((void *)table);
    return cpu_s() - began_s;
}

/* The daemon clusters on another thread, but its time is counted here too. */
static void tick(engine_t *engine, int64_t now_ms)
{
    engine_clustering_t *job = engine_clustering_begin(engine, now_ms);

    if (job) {
        engine_clustering_run(job);
        engine_clustering_end(engine, job, now_ms);
    }
    while (engine_tick(engine, now_ms)) {
    }
}

static bool measure(const config_t *config, page_t *pages, size_t count)
{
    size_t records = count * RECORDS_PER_OBJECT, heap_before = heap_bytes();
    engine_t *engine = engine_new(config, &(engine_hooks_t){.lease = ignore_lease}, NULL, 1);
    uint64_t random = 1;

    if (!engine) {
        return false;
    }
    make_pages(pages, count);
    for (size_t i = 0; i < EDGES; i++) {
        engine_edge_up(engine, (text_t){&"abcdefgh"[i], 1}, START_MS);
    }

    double began_s = cpu_s();
    for (size_t i = 0; i < records; i++) {
        int64_t now_ms = START_MS + (int64_t)(i / RECORDS_PER_MS);
        record_t record = next_record(pages, count, i, &random);

        engine_record(engine, (edge_t)(i % EDGES), &record, now_ms);
        if (i % RECORDS_PER_TICK == 0) {
            tick(engine, now_ms);
        }
    }

    double took_s = cpu_s() - began_s;
    size_t bytes = heap_bytes() - heap_before;

    engine_free(engine);
    printf("%-8s %9zu %11.0f %14.1f %13zu\n", ttr_policy_name(config->rules[0].ttr.policy), count,
           (double)records / took_s, took_s / bare_pass_s(pages, count), bytes / count);
    return true;
}

int main(void)
{
    static const char *const files[] = {"ttr: {policy: learned}", "ttr: {policy: roca}"};
    static const size_t counts[] = {100000, 1000000};
    page_t *pages = calloc(counts[1], sizeof(*pages));
    bool good = pages != NULL;

    puts("policy     objects   records/s  x a bare pass  bytes/object");
    for (size_t i = 0; good && i < COUNT_OF(files) * COUNT_OF(counts); i++) {
        config_error_t error;
        config_t *config = config_parse(text_of(files[i / 2]), &(config_source_t){0}, &error);

        good = config && measure(config, pages, counts[i % 2]);
        free(config);
    }
    free(pages);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
