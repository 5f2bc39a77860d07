/* Finds the parts of a body that no tier has, and opens fetches for them. */
#pragma once

#include "proxy/client/body_reader.h"

enum body_prospect {
    BODY_ASSURED,
    BODY_PENDING,
    BODY_LOST,        /* some of it is nowhere, or the object has changed */
    BODY_UNREACHABLE, /* `failure` says why */
    BODY_OVER_BUDGET,
};

struct body_findings {
    struct source *farthest; /* the most distant record source that is needed, if any is */
    const struct outcome *failure;
};

/* Before the head goes out: whether every byte of the parts can be had. It opens the fetches for
 * two gaps, and the second takes in those that follow closely, since a server that later turns out
 * to have another version could only have the response cut. */
enum body_prospect body_ensure(struct body_reader *reader, const struct extent *parts,
                               size_t part_count, struct body_findings *findings);
bool body_is_stored(const struct body_reader *reader, struct extent extent);

/* After the head: finds another way to the byte at `offset`. BODY_ASSURED means to look again. */
enum body_prospect body_refetch(struct body_reader *reader);
bool body_can_refetch(const struct body_reader *reader);
