/* Suspending a visit, and waking it: by its own fill, by its client's socket, or by progress in an
 * entry, whichever worker makes it. One eventfd, made in the master, wakes every worker. A step may
 * be run at any time, so each checks for itself what it waits for. */
#pragma once

#include "ngx_module/serve/visit.h"

bool waiting_prepare(void); /* in the master */
bool waiting_start(void);   /* in each worker */

/* Both give VISIT_WAITS, or an error. `seen` is the progress that the step has acted on. */
ngx_int_t waiting_for_entry(visit_t *visit, step_fn *step, entry_t *entry, const progress_t *seen,
                            int64_t timeout_ms);
ngx_int_t waiting_for_news(visit_t *visit, step_fn *step);

void waiting_stop(visit_t *visit);

/* None of these runs a step before it returns. */
void waiting_wake(visit_t *visit);
void waiting_announce(entry_t *entry);       /* it has made progress */
void waiting_wake_for(const entry_t *entry); /* those of this worker, progress or not */
void waiting_wake_all(void);
