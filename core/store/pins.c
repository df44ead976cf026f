#include "core/store/pins.h"

static uint32_t home_of(const pins_t *pins, ref_t entry)
{
    return (uint32_t)((entry * UINT64_C(0x9e3779b97f4a7c15)) >> 32) & (pins->capacity - 1);
}

/* The entry's slot, or the empty one where it would go. */
static uint32_t slot_of(const pins_t *pins, ref_t entry)
{
    uint32_t at = home_of(pins, entry);

    while (pins->slots[at].entry && pins->slots[at].entry != entry) {
        at = (at + 1) & (pins->capacity - 1);
    }
    return at;
}

bool pins_add(pins_t *pins, ref_t entry)
{
    pin_t *pin = &pins->slots[slot_of(pins, entry)];

    if (pin->entry) {
        pin->count++;
        return true;
    }
    if (pins->used >= pins->capacity / 4 * 3) {
        return false;
    }
    pins->used++;
    *pin = (pin_t){entry, 1};
    return true;
}

void pins_remove(pins_t *pins, ref_t entry)
{
    uint32_t mask = pins->capacity - 1, hole = slot_of(pins, entry);

    if (--pins->slots[hole].count) {
        return;
    }
    for (uint32_t at = (hole + 1) & mask; pins->slots[at].entry; at = (at + 1) & mask) {
        if (((at - home_of(pins, pins->slots[at].entry)) & mask) >= ((at - hole) & mask)) {
            pins->slots[hole] = pins->slots[at];
            hole = at;
        }
    }
    pins->slots[hole] = (pin_t){0};
    pins->used--;
}

uint32_t pins_count(const pins_t *pins, ref_t entry)
{
    return pins->used ? pins->slots[slot_of(pins, entry)].count : 0;
}
