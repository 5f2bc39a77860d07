/* The journal and each checkpoint are chains of batches. A batch opens only at its own position
 * and after its own predecessor, so nothing left by an earlier lap or a crash can pass for it. */
#pragma once

#include "blockstore/format/geometry.h"
#include "blockstore/format/seal.h"

#define BATCH_MAX_PAYLOAD (BATCH_MAX_SIZE - FRAME_HEADER_SIZE)

/* A place between two batches. */
struct cursor {
    uint64_t position; /* never wraps: the offset in the area is this modulo the area's size */
    uint64_t sequence; /* of the batch before */
    uint64_t link;     /* the fingerprint of the batch before */
};

uint64_t cursor_offset(struct cursor cursor, struct area area);
/* Like frame_seal and frame_open. On success both move the cursor past the batch. */
size_t chain_seal(const struct seal *seal, struct nonce *nonce, struct area area,
                  struct cursor *cursor, char *frame, size_t payload_size);
bool chain_open(const struct seal *seal, struct area area, struct cursor *cursor, char *frame,
                size_t available, struct span *entries);
