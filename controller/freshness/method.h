/* A method is what one value of ttr.policy does. It sets object->ttr_ms; the engine holds that
 * within the rule's bounds and does everything else: versions, holders, purges and leases.
 * A new method is a file, a row in engine.c's table, and a word in config/settings.c. */
#pragma once

#include "controller/freshness/object.h"

/* Last-Modified names a whole second. */
#define STAMP_GRAIN_MS 1000

/* What a validation showed. */
typedef struct {
    int64_t since_ms; /* the confirmation before this one; 0 if there was none */
    int64_t at_ms;
    int64_t served_until_ms; /* when the copy from before stopped being served */
    int64_t earliest_ms;     /* this and the next: between them lies the change, if there was one */
    int64_t latest_ms;
    int64_t changed_at_ms; /* the best single guess */
    bool dated;            /* to within Last-Modified's grain */
    double stale;          /* the responses that it made out of date, estimated */
    bool changed;
    bool ahead;
    bool prompted; /* the lease was ended early, by a purge or on suspicion */
} finding_t;

/* What is to become of the leases that are running. */
typedef enum {
    LEASES_STAND,
    LEASES_FOLLOW, /* they get the new TTR */
    LEASES_END,    /* for now */
    LEASES_RESUME, /* those that were ended run their course after all */
} verdict_t;

/* Only `decide` and `explain` are required. */
typedef struct {
    /* Requests came. The object does not count them yet. */
    verdict_t (*requested)(engine_t *engine, object_t *object, const requests_t *requests);

    /* May narrow the time in which an undated change can lie. */
    void (*date)(const engine_t *engine, const object_t *object, finding_t *finding);

    /* The object still stands as it did before the validation. */
    void (*learn)(engine_t *engine, object_t *object, const finding_t *finding);

    /* The TTR to count from the object's last validation. `finding` is NULL if the settings have
     * changed, and no new validation has come. */
    double (*decide)(engine_t *engine, object_t *object, const finding_t *finding);

    /* Called now and then for every object. */
    verdict_t (*review)(engine_t *engine, object_t *object, int64_t now_ms);

    /* Appends what can follow "The TTR is 5m". */
    void (*explain)(const engine_t *engine, const object_t *object, buffer_t *out);

    /* Appends whole sentences, each after a space, on what else brings revalidations. */
    void (*remark)(const object_t *object, buffer_t *out);

    bool refreshes_ahead;
} method_t;

extern const method_t learned_method;
extern const method_t roca_method;
extern const method_t age_method;
extern const method_t fixed_method;

typedef enum {
    WINDOW_IDLE,
    WINDOW_UNCHANGED,
    WINDOW_CHANGED,
} window_t;

/* ROCA's step at the end of a window. */
double roca_next_ttr(const ttr_config_t *ttr, double ttr_ms, window_t window);

/* Appends strings. Every object that goes to Redis is explained, and printf would cost the most. */
#define SAY(out, ...) say_all(out, (const char *const[]){__VA_ARGS__, NULL})

static inline void say_all(buffer_t *out, const char *const *parts)
{
    for (; *parts; parts++) {
        buffer_add(out, text_of(*parts));
    }
}
