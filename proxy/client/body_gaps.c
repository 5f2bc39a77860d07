#include "proxy/client/body_gaps.h"

#include "base/clock.h"
#include "proxy/cache/fill_table.h"
#include "proxy/core/hierarchy.h"
#include "proxy/fetch/fetch.h"

#define MAX_FRUITLESS_FETCHES 4

static bool is_local_only(const struct body_reader *reader)
{
    return body_farthest_tier(reader) == TIER_DISK;
}

static struct survey survey(const struct body_reader *reader, struct extent extent)
{
    return cache_survey(body_cache(reader), reader->object, extent, body_farthest_tier(reader));
}

bool body_is_stored(const struct body_reader *reader, struct extent extent)
{
    return !object_is_sliced(reader->object) || survey(reader, extent).gap.end == 0;
}

static bool join_fill(struct body_reader *reader, struct fill_reader *fill, uint64_t offset)
{
    struct slices_wanted wanted = {
        .object = reader->object,
        .offset = offset,
        .flowing_only = is_local_only(reader),
        .for_sibling = comes_from_spirula(reader->selector->ask->head),
        .heard_since_ms =
            clock_steady_ms() - reader->client->worker->settings->config->stall_timeout,
    };
    return fill_table_join_slices(body_cache(reader)->fills, &wanted, fill, body_wakeup(reader));
}

static enum body_prospect start_fetch(struct body_reader *reader, struct fill_reader *fill,
                                      enum fetch_purpose purpose, struct extent part)
{
    struct worker *worker = reader->client->worker;
    const struct config *config = worker->settings->config;
    struct budget_demand demand = {.account = client_account(reader->client),
                                   .resource = RESOURCE_FETCHES,
                                   .amount = 1,
                                   .is_new = !reader->has_sent_head,
                                   .wakeup = body_wakeup(reader)};
    enum wait_state state =
        waiter_ask(&reader->waiter, worker->waiters, demand,
                   reader->has_sent_head ? config->upstream_timeout : config->connect_timeout);
    if (state != WAIT_GRANTED)
        return state == WAIT_QUEUED ? BODY_PENDING : BODY_OVER_BUDGET;
    reader->has_left_version |= purpose == FETCH_REST;
    fetch_start(worker, &(struct fetch_order){
                            .purpose = purpose,
                            .selector = reader->selector,
                            .account = demand.account,
                            .object = reader->object,
                            .part = part,
                            .sent = purpose == FETCH_REST ? reader->sent : NULL,
                            .has_sent_head = reader->has_sent_head,
                            .reader = fill,
                            .wakeup = demand.wakeup,
                        });
    return BODY_ASSURED;
}

static enum body_prospect count_opened(struct body_reader *reader, enum body_prospect prospect)
{
    if (prospect != BODY_PENDING)
        waiter_cancel(&reader->waiter);
    if (prospect == BODY_ASSURED && reader->fruitless_fetches++ == MAX_FRUITLESS_FETCHES)
        return BODY_LOST;
    return prospect;
}

/* Attaches `fill` to one that brings the slices of `gap`, starting a fetch if need be. */
static enum body_prospect open_gap(struct body_reader *reader, struct fill_reader *fill,
                                   struct extent gap)
{
    /* A fill may have stored the slice and ended since the gap was found. */
    if (join_fill(reader, fill, gap.start) ||
        (!reader->is_unreadable &&
         body_is_stored(reader, (struct extent){gap.start, gap.start + 1})))
        return BODY_ASSURED;
    if (!reader->object->resumable || is_local_only(reader))
        return BODY_LOST;
    return start_fetch(reader, fill, FETCH_SLICES, gap);
}

/* What the reader's fills will bring. An unattached one brings nothing. */
struct coverage {
    struct extent fills[2];
};

static bool overlaps(struct extent a, struct extent b)
{
    return a.start < b.end && b.start < a.end;
}

static enum body_prospect inspect_fill(struct body_reader *reader, struct fill_reader *fill,
                                       struct extent hull, struct extent *coming,
                                       struct body_findings *findings)
{
    *coming = (struct extent){0};
    if (!fill->fill)
        return BODY_ASSURED;
    const struct outcome *outcome = fill_outcome(fill);
    if (!outcome)
        return BODY_PENDING;
    if (outcome->kind != OUTCOME_OBJECT && !fill->is_starter) {
        fill_detach(fill); /* it may have failed for another's request only */
        return BODY_ASSURED;
    }
    findings->failure = outcome;
    if (outcome->kind != OUTCOME_OBJECT)
        return outcome->kind == OUTCOME_FAILURE ? BODY_UNREACHABLE : BODY_LOST;
    *coming = fill_seek(fill, reader->offset);
    /* Only the fill can tell where a body of unknown length ends, even an empty one. */
    if (hull.end == LENGTH_UNKNOWN)
        coming->end = LENGTH_UNKNOWN;
    if (!overlaps(*coming, hull))
        fill_detach(fill);
    return BODY_ASSURED;
}

/* The first run of slices in `part` that neither a tier nor a fill has. */
static struct extent first_gap(const struct body_reader *reader, const struct coverage *coverage,
                               struct extent part, struct body_findings *findings)
{
    while (part.start < part.end) {
        uint64_t stop = part.end;
        uint64_t next = part.end;
        for (size_t i = 0; i < COUNT_OF(coverage->fills); i++) {
            struct extent coming = coverage->fills[i];
            if (overlaps(coming, part) && MAX(coming.start, part.start) < stop) {
                stop = MAX(coming.start, part.start);
                next = coming.end;
            }
        }
        struct survey found = survey(reader, (struct extent){part.start, stop});
        if (found.farthest &&
            (!findings->farthest || found.farthest->tier > findings->farthest->tier))
            findings->farthest = found.farthest;
        if (found.gap.end)
            return found.gap;
        part.start = next;
    }
    return (struct extent){0};
}

static struct extent bridge_islands(const struct body_reader *reader,
                                    const struct coverage *coverage, struct extent gap,
                                    struct extent part)
{
    struct body_findings unused = {0};
    for (uint64_t bridged = 0;;) {
        struct extent next =
            first_gap(reader, coverage, (struct extent){gap.end, part.end}, &unused);
        bridged += next.start - gap.end;
        if (!next.end || bridged > MAX_BRIDGED_BYTES)
            return gap;
        gap.end = next.end;
    }
}

/* A reader that holds one fetch must not wait for another: many of them could hold them all. */
static bool may_open_second(const struct body_reader *reader)
{
    return !account_is_crowded(client_account(reader->client), RESOURCE_FETCHES);
}

/* BODY_ASSURED with `*is_done` unset asks for another round. */
static enum body_prospect ensure_once(struct body_reader *reader, const struct extent *parts,
                                      size_t part_count, struct body_findings *findings,
                                      bool *is_done)
{
    struct extent hull = parts[0];
    for (size_t i = 1; i < part_count; i++)
        hull = (struct extent){MIN(hull.start, parts[i].start), MAX(hull.end, parts[i].end)};
    struct coverage coverage;
    enum body_prospect prospect =
        inspect_fill(reader, &reader->fill, hull, &coverage.fills[0], findings);
    if (prospect == BODY_ASSURED)
        prospect = inspect_fill(reader, &reader->second_fill, hull, &coverage.fills[1], findings);
    if (prospect != BODY_ASSURED)
        return prospect;
    struct extent gap = {0};
    size_t index = 0;
    while (index < part_count && !gap.end)
        gap = first_gap(reader, &coverage, parts[index++], findings);
    bool has_one = reader->fill.fill || reader->second_fill.fill;
    struct fill_reader *spare = reader->fill.fill ? &reader->second_fill : &reader->fill;
    *is_done = !gap.end || (reader->object->resumable && !is_local_only(reader) &&
                            (spare->fill || (has_one && !may_open_second(reader))));
    if (*is_done)
        return BODY_ASSURED;
    if (spare->fill)
        return BODY_LOST;
    if (has_one)
        gap = bridge_islands(reader, &coverage, gap, parts[index - 1]);
    return count_opened(reader, open_gap(reader, spare, gap));
}

enum body_prospect body_ensure(struct body_reader *reader, const struct extent *parts,
                               size_t part_count, struct body_findings *findings)
{
    if (parts->start == parts->end)
        return BODY_ASSURED;
    if (!body_has_slices(reader)) {
        bool is_too_late = reader->fill.fill && !reader->whole.at &&
                           fill_seek(&reader->fill, reader->offset).start > reader->offset;
        return is_too_late && reader->object ? BODY_LOST : BODY_ASSURED;
    }
    enum body_prospect prospect = BODY_ASSURED;
    for (bool is_done = false; prospect == BODY_ASSURED && !is_done;)
        prospect = ensure_once(reader, parts, part_count, findings, &is_done);
    return prospect;
}

bool body_can_refetch(const struct body_reader *reader)
{
    return reader->object && !is_local_only(reader) &&
           (object_allows_ranges(reader->object) || reader->sent);
}

static struct extent gap_at_offset(const struct body_reader *reader)
{
    uint64_t index = reader->offset / SLICE_SIZE;
    struct extent gap = {index * SLICE_SIZE,
                         index * SLICE_SIZE + slice_size(reader->object, index)};
    if (!reader->object->resumable)
        return gap;
    struct extent following = survey(reader, (struct extent){gap.end, reader->end}).gap;
    if (following.start == gap.end)
        gap.end = following.end;
    return gap;
}

enum body_prospect body_refetch(struct body_reader *reader)
{
    /* The digest covers only what the client has been sent, so the rest has to go first. */
    if (reader->sent && prefix_digest_extent(reader->sent).end != reader->offset)
        return BODY_PENDING;
    fill_detach(&reader->fill);
    fill_detach(&reader->second_fill);
    enum body_prospect prospect = BODY_LOST;
    if (body_has_slices(reader))
        prospect = open_gap(reader, &reader->fill, gap_at_offset(reader));
    if (prospect == BODY_LOST && body_can_refetch(reader))
        prospect = start_fetch(reader, &reader->fill, FETCH_REST,
                               (struct extent){reader->offset, reader->end});
    return count_opened(reader, prospect);
}
