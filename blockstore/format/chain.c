#include "blockstore/format/chain.h"

#include <assert.h>

uint64_t cursor_offset(struct cursor cursor, struct area area)
{
    return area.offset + cursor.position % area.size;
}

static struct binding binding_at(const struct cursor *cursor)
{
    return (struct binding){FRAME_DIRECTORY, cursor->link, cursor->position};
}

/* Skips an end of the area that might not hold the next batch, so that none is ever split. */
static void advance(struct cursor *cursor, struct area area, const char *frame)
{
    cursor->position += frame_claimed_size(frame);
    uint64_t left = area.size - cursor->position % area.size;
    if (left < BATCH_MAX_SIZE)
        cursor->position += left;
    cursor->sequence++;
    cursor->link = frame_fingerprint(frame);
}

size_t chain_seal(const struct seal *seal, struct nonce *nonce, struct area area,
                  struct cursor *cursor, char *frame, size_t payload_size)
{
    assert(payload_size <= BATCH_MAX_PAYLOAD);
    size_t size = frame_seal(seal, nonce, binding_at(cursor), frame, payload_size);
    advance(cursor, area, frame);
    return size;
}

bool chain_open(const struct seal *seal, struct area area, struct cursor *cursor, char *frame,
                size_t available, struct span *entries)
{
    if (!frame_open(seal, binding_at(cursor), frame, MIN(available, BATCH_MAX_SIZE), entries))
        return false;
    advance(cursor, area, frame);
    return true;
}
