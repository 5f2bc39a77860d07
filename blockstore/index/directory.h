/* What a checkpoint and a journal add up to, in the writer and in a replica. The caller locks. */
#pragma once

#include "blockstore/format/record_io.h"
#include "blockstore/format/superblock.h"
#include "blockstore/index/notes.h"
#include "blockstore/index/table.h"

struct directory {
    struct geometry geometry;
    struct seal seal;
    struct table records;
    struct notes notes;
    uint64_t *generations; /* one for each segment; 0 before its first use */
};

struct directory *directory_new(const struct superblock *superblock);
void directory_free(struct directory *directory); /* accepts NULL */

/* Ignores an entry that points outside the store or would grow the directory without bound. */
void directory_apply(struct directory *directory, const struct entry *entry);
void directory_apply_all(struct directory *directory, struct span entries);

bool directory_holds(const struct directory *directory, uint64_t id, struct record_facts *facts);
struct record_source directory_source(const struct directory *directory, uint32_t slot);
/* Appends the value. */
bool directory_get_note(const struct directory *directory, enum note_kind kind, uint64_t id,
                        struct text *value);
