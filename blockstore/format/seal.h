/* Frames: bytes that prove which store they belong to, and where. A store with a key encrypts them
 * with AES-256-GCM; one without tags them with XXH3-128, which shows only accidents. */
#pragma once

#include "base/secret.h"
#include "base/span.h"
#include "blockstore/device.h"

#define STORE_ID_SIZE 16
#define FRAME_HEADER_SIZE 32

struct seal {
    uint8_t store_id[STORE_ID_SIZE];
    uint8_t key[SECRET_KEY_SIZE];
    bool encrypts;
};

/* Counts up from a random start, so no state has to survive a crash. One thread uses it. */
struct nonce {
    uint64_t counter;
    uint32_t prefix;
};

enum frame_kind {
    FRAME_DATA_KEY = 1,
    FRAME_ANCHOR,
    FRAME_DIRECTORY,
    FRAME_RECORD,
};

/* What a reader must already know for a frame to open. It is not written. */
struct binding {
    enum frame_kind kind;
    uint64_t context;
    uint64_t position;
};

struct nonce nonce_random(void);

/* With its header, and padded to whole sectors. */
static inline size_t frame_size(size_t payload_size)
{
    return roundup(FRAME_HEADER_SIZE + payload_size, SECTOR_SIZE);
}

/* Seals, in place, the payload at `frame + FRAME_HEADER_SIZE`. Returns the frame's size. */
size_t frame_seal(const struct seal *seal, struct nonce *nonce, struct binding binding, char *frame,
                  size_t payload_size);
/* Checks and decrypts in place. A frame that fails is left garbled. */
bool frame_open(const struct seal *seal, struct binding binding, char *frame, size_t available,
                struct span *payload);
/* Both read only the header, and prove nothing. */
size_t frame_claimed_size(const char *frame);
uint64_t frame_fingerprint(const char *frame);
