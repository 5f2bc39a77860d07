#include "proxy/cache/url_marks.h"

static _Atomic uint64_t *slot_of(struct url_marks *marks, uint64_t url_id)
{
    return &marks->slots[(url_id >> 8) % URL_MARK_SLOTS];
}

static bool names(uint64_t slot, uint64_t url_id)
{
    return slot >> 32 == url_id >> 32;
}

void url_mark(struct url_marks *marks, uint64_t url_id, int64_t until_ms)
{
    atomic_store(slot_of(marks, url_id), url_id >> 32 << 32 | (uint32_t)(until_ms / 1000));
}

void url_unmark(struct url_marks *marks, uint64_t url_id)
{
    if (names(atomic_load(slot_of(marks, url_id)), url_id))
        atomic_store(slot_of(marks, url_id), 0);
}

bool url_is_marked(struct url_marks *marks, uint64_t url_id, int64_t now_ms)
{
    uint64_t slot = atomic_load(slot_of(marks, url_id));
    return names(slot, url_id) && (uint32_t)slot > now_ms / 1000;
}
