#include "controller/daemon/clusterer.h"

static void *run(void *data)
{
    clusterer_t *clusterer = data;

    engine_clustering_run(clusterer->job);
    clusterer->done = true;
    return NULL;
}

void clusterer_stop(clusterer_t *clusterer, engine_t *engine, int64_t now_ms)
{
    if (clusterer->job) {
        pthread_join(clusterer->thread, NULL);
        engine_clustering_end(engine, clusterer->job, now_ms);
        clusterer->job = NULL;
        clusterer->done = false;
    }
}

void clusterer_tick(clusterer_t *clusterer, engine_t *engine, int64_t now_ms)
{
    if (clusterer->done) {
        clusterer_stop(clusterer, engine, now_ms);
    }
    if (!clusterer->job && (clusterer->job = engine_clustering_begin(engine, now_ms)) &&
        pthread_create(&clusterer->thread, NULL, run, clusterer) != 0) {
        engine_clustering_end(engine, clusterer->job, now_ms);
        clusterer->job = NULL;
    }
}
