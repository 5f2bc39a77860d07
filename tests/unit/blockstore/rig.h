/* A store and a replica of it on one temporary file, driven from the test's thread. A record's
 * bytes follow from its id and version, so every read is checked in full. */
#pragma once

#include "blockstore/reader/replica.h"
#include "blockstore/writer/store.h"

#define MISS (-1)
#define WRONG (-2)

struct rig {
    char path[64];
    int fd;
    struct config config;
    const uint8_t *key;
    struct arbiter *arbiter;
    struct loop *loop;
    struct store *store;
    struct device *replica_device;
    struct replica *replica;
    struct error error;
};

/* Makes the empty file, and opens nothing. */
struct rig *rig_new(uint64_t store_size, const uint8_t *key);
void rig_free(struct rig *rig);
bool rig_open(struct rig *rig);
void rig_close(struct rig *rig);
void rig_sync(struct rig *rig);
void rig_flip_byte(struct rig *rig, uint64_t offset);
int64_t rig_figure(struct rig *rig, const char *name); /* from the store's status */

void rig_add_replica(struct rig *rig, note_observer *on_note, void *context);
void rig_drop_replica(struct rig *rig);
void rig_refresh(struct rig *rig);  /* only starts it */
bool rig_catch_up(struct rig *rig); /* false if that takes far too long */

bool rig_try_put(struct rig *rig, uint64_t id, uint32_t version, size_t size);
void rig_put(struct rig *rig, uint64_t id, uint32_t version, size_t size); /* waits for room */
/* The record's version, MISS or WRONG. */
int64_t rig_read(struct rig *rig, uint64_t id);
int64_t rig_read_replica(struct rig *rig, uint64_t id);

uint64_t next_random(uint64_t *state);
/* Polls, and returns false after half a minute. */
bool eventually(bool (*holds)(void *), void *context);
