/* Runs the engine's clustering on a thread, so that leases never wait for it. */
#pragma once

#include "controller/freshness/engine.h"

#include <pthread.h>
#include <stdatomic.h>

/* Begins as zeroes. */
typedef struct {
    engine_clustering_t *job; /* NULL while no thread runs */
    pthread_t thread;
    atomic_bool done;
} clusterer_t;

void clusterer_tick(clusterer_t *clusterer, engine_t *engine, int64_t now_ms);

/* Waits for the thread, if there is one, and hands its result to the engine. */
void clusterer_stop(clusterer_t *clusterer, engine_t *engine, int64_t now_ms);
