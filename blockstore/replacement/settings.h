/* How replacement is set up, and the words for it in a config or on a command line. */
#pragma once

#include "base/config/config.h"
#include "base/span.h"
#include "blockstore/replacement/shares.h"

/* The numbers are stored. */
enum file_type {
    FILE_OTHER,
    FILE_IMAGE,
    FILE_TEXT,
    FILE_APPLICATION,
};

enum policy_kind {
    POLICY_S3FIFO,
    POLICY_LRU,
    POLICY_LFU,
    POLICY_SIZE,
    POLICY_KINDS,
};

extern const char *const file_type_names[PARTITION_COUNT];
extern const char *const policy_names[POLICY_KINDS];

/* Zeroed, it is one S3-FIFO for everything. */
struct replacement_settings {
    enum policy_kind policy; /* unless partitioned */
    bool partitioned;
    enum policy_kind policies[PARTITION_COUNT];
    bool learns;
    double shares[PARTITION_COUNT]; /* unless it learns; they add up to 1 */
    bool lends;
};

void replacement_use_policy(struct replacement_settings *settings, enum policy_kind policy);

/* "lru", or with exceptions for partitions: "s3fifo, image=lfu". */
bool replacement_parse_policy(struct span text, struct replacement_settings *settings,
                              struct error *error);
/* "none" or "type". */
bool replacement_parse_partition(struct span text, struct replacement_settings *settings,
                                 struct error *error);
/* "learnt", or weights: "image=40, text=30, application=20, other=10". */
bool replacement_parse_shares(struct span text, struct replacement_settings *settings,
                              struct error *error);
/* An empty option keeps its default. */
bool replacement_configure(const struct config *config, struct replacement_settings *settings,
                           struct error *error);
