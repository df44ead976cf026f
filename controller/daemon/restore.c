/* One walk over the obj: keys serves two ends. A new leader loads them. Later, when Redis may hold
 * keys whose removal was lost, a sweep finds them. Either way a key that the engine does not track
 * afterwards is removed, which is what keeps Redis within limits.objects. */
#include "controller/daemon/state.h"

#include "controller/cli/output.h"
#include "controller/daemon/fields.h"
#include "redis/script.h"

#define SAVED_FORMAT 1

/* The walk pauses while this many keys wait to be removed. */
#define REMOVALS_MAX 2000

REDIS_SCRIPT(daemon_restore_script, SCRIPT_ALWAYS, "controller/daemon/lua/restore.lua");

void restore_encode(const daemon_t *daemon, const object_view_t *view, buffer_t *out)
{
    wire_put_number(out, SAVED_FORMAT);
    wire_put_number(out, daemon->intake.cursor.epoch);
    wire_put_number(out, daemon->intake.cursor.number);
    engine_save_object(daemon->engine, view, out);
}

static bool restore_object(daemon_t *daemon, text_t key, text_t saved)
{
    wire_reader_t in = {.rest = saved};
    uint64_t format = wire_get_number(&in, SAVED_FORMAT);
    position_t cursor = {0};

    cursor.epoch = wire_get_number(&in, WIRE_NUMBER_MAX);
    cursor.number = wire_get_number(&in, WIRE_NUMBER_MAX);
    if (in.failed || format == 0 ||
        !engine_restore_object(daemon->engine, key, in.rest, daemon_now_ms(daemon))) {
        return false;
    }
    intake_add_head_start(daemon, key, cursor);
    daemon->restore.restored++;
    return true;
}

static void restore_shared(daemon_t *daemon, const redisReply *saved, const redisReply *stats)
{
    engine_restore_shared(daemon->engine, reply_text(reply_field(saved, "shared")));
    fields_read_totals(stats, &daemon->carried);
    daemon->mirror.serial = reply_number(reply_field(saved, "serial"));
    daemon->mirror.checkpoint = reply_entry_id(reply_field(saved, "checkpoint"));
    daemon->mirror.lap_cursor = daemon->intake.cursor = daemon->mirror.checkpoint;
    daemon->intake.replay_until = reply_entry_id(reply_field(saved, "cursor"));
}

static void on_step(void *data, const redisReply *reply)
{
    daemon_t *daemon = data;
    restore_t *restore = &daemon->restore;
    const redisReply *objects = reply_at(reply, 1);
    object_view_t view;

    if (!request_end(daemon, &restore->request, reply)) {
        return;
    }
    if (reply_at(reply, 2)) {
        restore_shared(daemon, reply_at(reply, 2), reply_at(reply, 3));
    }
    /* SCAN may give a key twice. No record is read during a restore, so then it is tracked. */
    for (size_t i = 0; i + 1 < reply_count(objects); i += 2) {
        text_t key = reply_text(reply_at(objects, i)), saved = reply_text(reply_at(objects, i + 1));

        if (!engine_view(daemon->engine, key, daemon_now_ms(daemon), &view) &&
            !(restore->restoring && restore_object(daemon, key, saved))) {
            mirror_removed(daemon, key);
        }
    }

    snprintf(restore->cursor, sizeof(restore->cursor), "%s", reply_text(reply_at(reply, 0)).data);
    restore->walking = strcmp(restore->cursor, "0") != 0;
    if (!restore->walking && restore->restoring) {
        restore->restoring = false;
        complain("leading, with %zu objects restored", restore->restored);
        intake_begin(daemon);
    }
    restore_tick(daemon);
}

void restore_tick(daemon_t *daemon)
{
    restore_t *restore = &daemon->restore;
    redis_words_t words = {0};

    if (restore->request.in_flight || !daemon_may_write(daemon) ||
        (!restore->restoring && daemon->mirror.removed.count > REMOVALS_MAX)) {
        return;
    }
    if (!restore->walking && (restore->restoring || restore->sweep_due)) {
        restore->walking = true;
        restore->sweep_due = false;
        memcpy(restore->cursor, "0", sizeof("0"));
    }
    if (restore->walking) {
        words_add(&words, text_of(restore->cursor));
        words_add_number(&words, restore->restoring);
        request_run(daemon, &restore->request, daemon_restore_script, &words, on_step);
    }
}
