#include "blockstore/format/anchor.h"

#include "blockstore/format/wire.h"

#define ANCHOR_FIELDS(anchor)                                                                      \
    {                                                                                              \
        &(anchor)->epoch, &(anchor)->checkpoint.number, &(anchor)->checkpoint.link,                \
            &(anchor)->checkpoint.length, &(anchor)->checkpoint.journal.position,                  \
            &(anchor)->checkpoint.journal.sequence, &(anchor)->checkpoint.journal.link,            \
            &(anchor)->head.position, &(anchor)->head.sequence, &(anchor)->head.link,              \
            &(anchor)->durable_position                                                            \
    }

void anchor_encode(const struct seal *seal, struct nonce *nonce, const struct anchor *anchor,
                   unsigned page, char sector[SECTOR_SIZE])
{
    const uint64_t *fields[] = ANCHOR_FIELDS(anchor);
    char *at = sector + FRAME_HEADER_SIZE;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        at = wire_put(at, *fields[i], 8);
    frame_seal(seal, nonce, (struct binding){FRAME_ANCHOR, 0, page}, sector, COUNT_OF(fields) * 8);
}

static bool is_position(uint64_t position)
{
    return position % SECTOR_SIZE == 0 && position <= INT64_MAX;
}

bool anchor_decode(const struct seal *seal, const struct geometry *geometry, unsigned page,
                   char sector[SECTOR_SIZE], struct anchor *anchor)
{
    struct wire_reader reader = {0};
    if (!frame_open(seal, (struct binding){FRAME_ANCHOR, 0, page}, sector, SECTOR_SIZE,
                    &reader.rest))
        return false;
    uint64_t *fields[] = ANCHOR_FIELDS(anchor);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        *fields[i] = wire_get(&reader, 8);
    const struct checkpoint_mark *checkpoint = &anchor->checkpoint;
    return !reader.overrun && is_position(checkpoint->length) &&
           checkpoint->length <= geometry->checkpoint_size &&
           is_position(checkpoint->journal.position) && is_position(anchor->head.position) &&
           anchor->head.position >= checkpoint->journal.position;
}

bool anchor_choose(const struct seal *seal, const struct geometry *geometry,
                   const char header[HEADER_SIZE], struct anchor *chosen)
{
    bool found = false;
    uint64_t durable_position = 0;
    for (unsigned page = PAGE_ANCHOR; page <= PAGE_BEACON; page++) {
        char sector[SECTOR_SIZE];
        memcpy(sector, header + page * HEADER_PAGE, sizeof sector);
        struct anchor anchor;
        if (!anchor_decode(seal, geometry, page, sector, &anchor))
            continue;
        durable_position = MAX(durable_position, anchor.durable_position);
        if (page != PAGE_BEACON &&
            (!found || anchor.checkpoint.number > chosen->checkpoint.number)) {
            *chosen = anchor;
            found = true;
        }
    }
    chosen->durable_position = durable_position;
    return found;
}
