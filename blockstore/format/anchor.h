/* An anchor says where the directory is. Recovery starts from the newer of two durable ones.
 * Replicas poll a third, the beacon, which is rewritten after every journal batch. */
#pragma once

#include "blockstore/format/chain.h"

struct checkpoint_mark {
    uint64_t number; /* its lowest bit picks the area and the anchor */
    uint64_t link;   /* random: what its first batch follows */
    uint64_t length;
    struct cursor journal; /* replay starts here */
};

struct anchor {
    uint64_t epoch; /* random, and new each time the store is opened */
    struct checkpoint_mark checkpoint;
    struct cursor head;
    uint64_t durable_position; /* the journal is known to be synced up to here */
};

void anchor_encode(const struct seal *seal, struct nonce *nonce, const struct anchor *anchor,
                   unsigned page, char sector[SECTOR_SIZE]);
/* Decrypts `sector` in place. */
bool anchor_decode(const struct seal *seal, const struct geometry *geometry, unsigned page,
                   char sector[SECTOR_SIZE], struct anchor *anchor);
/* Takes the newer durable anchor, and the furthest that any says the journal was synced. That
 * position is set even if it finds neither anchor, and returns false. */
bool anchor_choose(const struct seal *seal, const struct geometry *geometry,
                   const char header[HEADER_SIZE], struct anchor *chosen);
