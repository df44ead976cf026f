#include "ngx_module/serve/waiting.h"

#include "core/store/fill.h"

#include <sys/eventfd.h>

/* Every waiter has a timer, or a graceful shutdown would not wait for it. */
#define IDLE_MS 60000

typedef struct waiter {
    visit_t *visit;
    step_fn *step; /* NULL unless it waits */
    ngx_event_t event;
    ngx_queue_t link; /* with an entry */
    entry_t *entry;
    int64_t seen;
} waiter_t;

static int wake_fd = -1;
static ngx_queue_t watchers;
static ngx_event_t check;

static int64_t mark_of(const progress_t *progress)
{
    return (progress->in_memory + progress->in_file) * 8 + progress->state;
}

static void check_waiter(waiter_t *waiter)
{
    store_watch(waiter->visit->zone->store, waiter->entry);

    progress_t progress = store_progress(waiter->entry);
    if (mark_of(&progress) != waiter->seen) {
        event_post(&waiter->event);
    }
}

static void check_watchers(ngx_event_t *event)
{
    for (ngx_queue_t *link = ngx_queue_head(&watchers); link != &watchers; link = link->next) {
        check_waiter(ngx_queue_data(link, waiter_t, link));
    }
}

bool waiting_prepare(void)
{
    if (wake_fd < 0) {
        wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    }
    return wake_fd >= 0;
}

bool waiting_start(void)
{
    ngx_queue_init(&watchers);
    check = (ngx_event_t){.handler = check_watchers, .log = ngx_cycle->log};
    return signal_watch(wake_fd, check_watchers, NULL);
}

void waiting_stop(visit_t *visit)
{
    waiter_t *waiter = visit->waiter;

    if (!waiter || !waiter->step) {
        return;
    }
    visit->zone->counts[COUNT_WAITING]--;
    if (waiter->entry) {
        ngx_queue_remove(&waiter->link);
    }
    event_cancel(&waiter->event);
    waiter->entry = NULL;
    waiter->step = NULL;
}

static void go_on(visit_t *visit)
{
    ngx_http_request_t *r = visit->r;
    step_fn *step = visit->waiter->step;

    waiting_stop(visit);
    r->read_event_handler = ngx_http_block_reading;
    r->write_event_handler = ngx_http_request_empty_handler;

    ngx_int_t result = step(visit);
    if (result != VISIT_WAITS) {
        ngx_http_finalize_request(r, result);
    }
}

static void on_wake(ngx_event_t *event)
{
    visit_t *visit = event->data;
    ngx_connection_t *c = visit->r->connection;

    /* A request that nginx is ending may linger, for example until a thread is done with it. */
    if (c->error) {
        waiting_stop(visit);
        ngx_http_finalize_request(visit->r, NGX_ERROR);
    } else {
        ngx_http_set_log_request(c->log, visit->r);
        go_on(visit);
    }
    ngx_http_run_posted_requests(c);
}

static void on_writable(ngx_http_request_t *r)
{
    ngx_event_t *write = r->connection->write;

    if (write->timer_set && !write->delayed) {
        ngx_del_timer(write);
    }
    go_on(ngx_http_get_module_ctx(r, ngx_http_freshet_module));
}

static ngx_int_t suspend(visit_t *visit, step_fn *step, int64_t timeout_ms)
{
    ngx_http_request_t *r = visit->r;

    if (!visit->waiter) {
        visit->waiter = ngx_pcalloc(r->pool, sizeof(waiter_t));
        if (!visit->waiter) {
            return NGX_ERROR;
        }
        visit->waiter->visit = visit;
        visit->waiter->event =
            (ngx_event_t){.handler = on_wake, .data = visit, .log = r->connection->log};
    }
    visit->waiter->step = step;
    visit->zone->counts[COUNT_WAITING]++;
    ngx_add_timer(&visit->waiter->event, (ngx_msec_t)ngx_min(timeout_ms, IDLE_MS));
    r->read_event_handler = ngx_http_test_reading;
    r->write_event_handler = on_writable;
    return VISIT_WAITS;
}

ngx_int_t waiting_for_news(visit_t *visit, step_fn *step)
{
    return suspend(visit, step, IDLE_MS);
}

ngx_int_t waiting_for_entry(visit_t *visit, step_fn *step, entry_t *entry, const progress_t *seen,
                            int64_t timeout_ms)
{
    if (suspend(visit, step, timeout_ms) != VISIT_WAITS) {
        return NGX_ERROR;
    }
    visit->waiter->entry = entry;
    visit->waiter->seen = mark_of(seen);
    ngx_queue_insert_tail(&watchers, &visit->waiter->link);
    check_waiter(visit->waiter);
    return VISIT_WAITS;
}

void waiting_wake(visit_t *visit)
{
    if (visit && visit->waiter && visit->waiter->step) {
        event_post(&visit->waiter->event);
    }
}

void waiting_wake_all(void)
{
    eventfd_write(wake_fd, 1);
}

void waiting_announce(entry_t *entry)
{
    if (store_take_watchers(entry)) {
        waiting_wake_all();
    }
    if (!ngx_queue_empty(&watchers)) {
        event_post(&check);
    }
}

void waiting_wake_for(const entry_t *entry)
{
    for (ngx_queue_t *link = ngx_queue_head(&watchers); link != &watchers; link = link->next) {
        waiter_t *waiter = ngx_queue_data(link, waiter_t, link);

        if (waiter->entry == entry) {
            event_post(&waiter->event);
        }
    }
}
