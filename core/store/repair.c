/* Cleaning up after a process that has left or died. */
#include "core/store/internal.h"

static bool is_entry(const store_t *store, ref_t ref)
{
    return heap_block(store->heap, ref)->owner == ref;
}

static bool is_being_filled_by(const entry_t *entry, unsigned seat)
{
    return entry->seat == seat && (entry->state == ENTRY_CLAIMED || entry->state == ENTRY_FILLING);
}

static void break_fill(store_t *store, entry_t *entry)
{
    entry->state = ENTRY_BROKEN;
    store->broke_fills = true;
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
        if (is_being_filled_by(entry, seat)) {
            break_fill(store, entry);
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
    if (is_being_filled_by(entry, entry->seat) && !store->region->pins[entry->seat]) {
        break_fill(store, entry);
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
}
