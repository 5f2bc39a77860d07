/* Remembers for a while that something holds for a URL. Lock-free and of fixed size: a newer mark
 * may overwrite an older one, so a mark is only ever a hint. */
#pragma once

#include "base/util.h"

#include <stdatomic.h>

#define URL_MARK_SLOTS 16384

struct url_marks {
    _Atomic uint64_t slots[URL_MARK_SLOTS]; /* half a fingerprint, half an end in seconds */
};

void url_mark(struct url_marks *marks, uint64_t url_id, int64_t until_ms);
void url_unmark(struct url_marks *marks, uint64_t url_id);
bool url_is_marked(struct url_marks *marks, uint64_t url_id, int64_t now_ms);
