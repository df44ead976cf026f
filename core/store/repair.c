/* Cleaning up after a process that has left or died. */
#include "core/store/internal.h"

#include <stdlib.h>

static bool is_entry(const store_t *store, ref_t ref)
{
    return heap_block(store->heap, ref)->owner == ref;
}

static bool is_being_filled_by(const entry_t *entry, unsigned seat)
{
    return entry->seat == seat && (entry->state == ENTRY_CLAIMED || entry->state == ENTRY_FILLING);
}

/* Its filler has gone before the file was sealed, and a file with no stamp is taken on trust. */
static void distrust_file(entry_t *entry)
{
    if (entry->state == ENTRY_COMPLETE && entry->file_id && !entry->file_stamp &&
        entry->in_file == entry->length) {
        entry->file_stamp = STAMP_UNCHECKED;
    }
}

/* Even one that held no fill may have ended one, and not yet have told those who wait. */
static void note_death(store_t *store)
{
    store->broke_fills = true;
    store->region->deaths++;
}

/* A death while unpinning can leave an entry in two slots of one run. */
static bool comes_again(const pins_t *pins, uint32_t slot)
{
    uint32_t mask = pins->capacity - 1;

    for (uint32_t at = (slot + 1) & mask; pins->slots[at].entry; at = (at + 1) & mask) {
        if (pins->slots[at].entry == pins->slots[slot].entry) {
            return true;
        }
    }
    return false;
}

static void drop_pins(store_t *store, const pins_t *pins, unsigned seat)
{
    for (uint32_t slot = 0; slot < pins->capacity; slot++) {
        entry_t *entry = entry_at(store, pins->slots[slot].entry);

        if (!entry || comes_again(pins, slot)) {
            continue;
        }
        if (entry->seat == seat) {
            distrust_file(entry);
        }
        if (is_being_filled_by(entry, seat)) {
            entry->state = ENTRY_BROKEN;
            entry_remove(store, entry);
        } else {
            entry_tidy(store, entry);
        }
    }
}

void store_vacate(store_t *store, unsigned seat)
{
    seat_t *place = &store->region->lock.seats[seat];
    ref_t pins = store->region->pins[seat];

    store->region->pins[seat] = 0;
    if (pins) {
        drop_pins(store, heap_data(store->heap, pins), seat);
        heap_free(store->heap, pins);
    }
    lock_free_seat(place, place == store->seat);
}

void store_reap(store_t *store)
{
    for (unsigned seat = 0; seat < store->region->lock.seat_count; seat++) {
        if (store->region->lock.seats[seat].taken && !store_seat_is_alive(store, seat)) {
            note_death(store);
            store_vacate(store, seat);
        }
    }
}

static void keep_entry(store_t *store, entry_t *entry)
{
    store_totals_t *totals = &store->region->totals;

    heap_keep(store->heap, entry_ref(store, entry));
    heap_keep(store->heap, entry->head);
    for (ref_t extent = entry->body; extent; extent = heap_block(store->heap, extent)->next) {
        heap_keep(store->heap, extent);
    }
    totals->disk_bytes += entry_file_bytes(store, entry);
    if (entry->listed) {
        entry_list(store, entry);
        totals->objects += entry->state == ENTRY_COMPLETE;
        totals->body_bytes += entry->state == ENTRY_COMPLETE ? entry->length : 0;
    }
}

static void judge_entry(store_t *store, entry_t *entry)
{
    if (!store->region->pins[entry->seat]) {
        distrust_file(entry);
        entry->state = is_being_filled_by(entry, entry->seat) ? ENTRY_BROKEN : entry->state;
    }

    bool has_body = entry->in_memory == entry->length || entry->in_file == entry->length;
    if (entry->state > ENTRY_COMPLETE || (entry->state == ENTRY_COMPLETE && !has_body)) {
        entry->listed = false;
    }
    if (entry->listed || entry_is_pinned(store, entry)) {
        keep_entry(store, entry);
    } else if (entry->file_id && store->hooks.file_dropped) {
        store->hooks.file_dropped(store->owner, entry->file_id);
    }
}

/* Only the blocks' sizes and owners, and what entries say of themselves, are trusted. The rest is
 * made again. Since a copy's times may be half written, each is revalidated before its next use. */
void store_repair(store_t *store)
{
    region_t *region = store->region;
    heap_t *heap = store->heap;

    heap_forget(heap);
    for (unsigned seat = 0; seat < region->lock.seat_count; seat++) {
        if (!store_seat_is_alive(store, seat)) {
            region->pins[seat] = 0;
            lock_free_seat(&region->lock.seats[seat], false);
        } else if (region->pins[seat]) {
            heap_keep(heap, region->pins[seat]);
        }
    }

    memset(store->buckets, 0, region->bucket_count * sizeof(ref_t));
    region->totals.objects = region->totals.body_bytes = region->totals.disk_bytes = 0;
    for (ref_t ref = heap->first; ref < heap->end; ref += heap_block(heap, ref)->units) {
        if (is_entry(store, ref)) {
            judge_entry(store, entry_at(store, ref));
        }
    }
    heap_rebuild(heap);
    region->doubt = ++region->latest;
    region->totals.repairs++;
    note_death(store);
}

/* With no `ids`, it only counts. */
static size_t gather_files(const store_t *store, uint64_t *ids)
{
    heap_t *heap = store->heap;
    size_t count = 0;

    for (ref_t ref = heap->first; ref < heap->end; ref += heap_block(heap, ref)->units) {
        uint64_t file_id = is_entry(store, ref) ? entry_at(store, ref)->file_id : 0;

        if (file_id && ids) {
            ids[count] = file_id;
        }
        count += file_id != 0;
    }
    return count;
}

bool store_list_files_after_death(store_t *store, file_list_t *list)
{
    const region_t *region = store->region;

    if (region->deaths == region->deaths_settled) {
        return false;
    }
    store_lock_read(store);
    *list = (file_list_t){.ids = malloc((gather_files(store, NULL) + 1) * sizeof(uint64_t)),
                          .next_id = region->next_file_id,
                          .deaths = region->deaths};
    list->count = list->ids ? gather_files(store, list->ids) : 0;
    store_unlock_read(store);
    return list->ids != NULL;
}

void store_settle_deaths(store_t *store, uint32_t deaths)
{
    store->region->deaths_settled = deaths;
}
