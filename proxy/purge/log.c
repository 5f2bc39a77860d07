#include "proxy/purge/log.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/metrics/counters.h"
#include "base/random.h"
#include "proxy/lease/leases.h"

#include <pthread.h>
#include <stdlib.h>

/* A child that has been away for more than these revalidates all that it holds. */
#define MAX_URL_PURGES 4096
#define MAX_PREFIX_PURGES 256
#define MAX_CURSORS 64

struct purge_log {
    struct purge_targets targets;
    uint64_t epoch;
    bool inherited;
    _Atomic uint64_t latest;
    /* One change at a time, so that notes reach the journal in the order of their numbers. Its
     * holder may read the list. */
    pthread_mutex_t change_lock;
    pthread_rwlock_t list_lock;
    struct purge_list *list;
};

static void remember(struct purge_log *purge_log, const struct purge *purge)
{
    pthread_rwlock_wrlock(&purge_log->list_lock);
    purge_list_set(purge_log->list, purge, clock_steady_ms());
    pthread_rwlock_unlock(&purge_log->list_lock);
    if (purge->kind != PURGE_CURSOR && purge->number > purge_log->latest)
        purge_log->latest = purge->number;
}

static bool set_note(struct purge_log *purge_log, uint64_t id, struct span value)
{
    const struct disks *disks = purge_log->targets.disks;
    bool fits = true;
    for (size_t i = 0; i < disks->count; i++) {
        struct store *store = disks->shares[i].store;
        fits &= store_set_note(store, NOTE_INVALIDATION, id, value) || store_has_failed(store);
    }
    return fits;
}

static bool persist(struct purge_log *purge_log, const struct purge *purge)
{
    struct text note = {0};
    purge_encode(purge, &note);
    bool fits = set_note(purge_log, purge_id(purge), text_span(&note));
    text_free(&note);
    return fits;
}

static void erase(struct purge_log *purge_log, uint64_t id)
{
    set_note(purge_log, id, (struct span){0});
    pthread_rwlock_wrlock(&purge_log->list_lock);
    purge_list_remove(purge_log->list, id);
    pthread_rwlock_unlock(&purge_log->list_lock);
}

static void raise_to(struct purge_log *purge_log, struct purge purge)
{
    const struct purge *current = purge_list_get(purge_log->list, purge_id(&purge));
    if (current) {
        purge.number = MAX(purge.number, current->number);
        purge.origin_number = MAX(purge.origin_number, current->origin_number);
    }
    remember(purge_log, &purge);
    persist(purge_log, &purge);
}

/* What a purge by URL covered is gone already. What one by prefix covered may still be stored, so
 * a recheck of everything as old takes its place. */
static bool forget_oldest(struct purge_log *purge_log, enum purge_kind kind)
{
    const struct purge *oldest = purge_list_oldest(purge_log->list, kind);
    if (!oldest)
        return false;
    uint64_t id = purge_id(oldest);
    struct purge recheck = {PURGE_RECHECK, oldest->number, oldest->origin, oldest->origin_number,
                            SPAN("")};
    raise_to(purge_log,
             (struct purge){PURGE_HORIZON, oldest->number, 0, purge_log->epoch, SPAN("")});
    if (kind == PURGE_PREFIX)
        raise_to(purge_log, recheck);
    erase(purge_log, id);
    if (kind == PURGE_PREFIX) /* again, in case only now there is room for it */
        raise_to(purge_log, recheck);
    return true;
}

static void persist_making_room(struct purge_log *purge_log, const struct purge *purge)
{
    while (!persist(purge_log, purge)) {
        bool urls_first = purge_list_count(purge_log->list, PURGE_URL) > (purge->kind == PURGE_URL);
        bool has_older = urls_first || purge_list_count(purge_log->list, PURGE_PREFIX) >
                                           (purge->kind == PURGE_PREFIX);
        if (!has_older || !forget_oldest(purge_log, urls_first ? PURGE_URL : PURGE_PREFIX)) {
            log_error("the store has no room to note a purge; it holds in this process only");
            return;
        }
    }
}

/* The clock keeps numbers rising even past those that a crash has lost. */
static uint64_t next_number(const struct purge_log *purge_log)
{
    return MAX(purge_log->latest + 1, (uint64_t)clock_steady_us());
}

/* `previous`, unless NULL, receives the number of the last purge before it that covered its key. */
static uint64_t apply(struct purge_log *purge_log, struct purge purge, uint64_t *previous)
{
    const struct purge_targets *targets = &purge_log->targets;
    pthread_mutex_lock(&purge_log->change_lock);
    if (previous)
        *previous = purge_log_cover(purge_log, purge.key, 0).dropped_below;
    purge.number = next_number(purge_log);
    if (!purge.origin)
        purge.origin_number = purge.number;
    /* A replica that reloads goes through old purges again, and through the records between. */
    const struct purge *known = purge_list_get(purge_log->list, purge_id(&purge));
    if (known)
        purge.origin_number = MAX(purge.origin_number, known->origin_number);
    /* In this order: the list stops what is in flight, and a child that has the note has already
     * seen the records go. */
    remember(purge_log, &purge);
    if (purge.kind == PURGE_URL)
        targets->remove_url(targets->context, purge.key);
    persist_making_room(purge_log, &purge);
    if (purge_list_count(purge_log->list, PURGE_URL) > MAX_URL_PURGES)
        forget_oldest(purge_log, PURGE_URL);
    if (purge_list_count(purge_log->list, PURGE_PREFIX) > MAX_PREFIX_PURGES)
        forget_oldest(purge_log, PURGE_PREFIX);
    pthread_mutex_unlock(&purge_log->change_lock);
    if (targets->leases && purge.kind == PURGE_URL)
        leases_note_change(targets->leases, url_id(purge.key), clock_steady_ms());
    count_add(COUNTER_PURGES, purge.key.len > 0); /* one without a key is the node's own caution */
    return purge.number;
}

uint64_t purge_log_apply(struct purge_log *purge_log, struct purge purge)
{
    return apply(purge_log, purge, NULL);
}

uint64_t purge_log_apply_url_since(struct purge_log *purge_log, struct span key, uint64_t stamp)
{
    uint64_t previous;
    uint64_t number = apply(purge_log, (struct purge){.kind = PURGE_URL, .key = key}, &previous);
    return previous <= stamp ? number : 0;
}

bool purge_log_knows(struct purge_log *purge_log, const struct purge *purge)
{
    pthread_rwlock_rdlock(&purge_log->list_lock);
    const struct purge *known = purge_list_get(purge_log->list, purge_id(purge));
    bool knows = known && known->origin_number == purge->origin_number;
    pthread_rwlock_unlock(&purge_log->list_lock);
    return knows;
}

uint64_t purge_log_cursor(struct purge_log *purge_log, uint64_t epoch)
{
    struct purge cursor = {.kind = PURGE_CURSOR, .origin = epoch};
    pthread_rwlock_rdlock(&purge_log->list_lock);
    const struct purge *known = purge_list_get(purge_log->list, purge_id(&cursor));
    uint64_t number = known ? known->number : 0;
    pthread_rwlock_unlock(&purge_log->list_lock);
    return number;
}

void purge_log_set_cursor(struct purge_log *purge_log, uint64_t epoch, uint64_t number)
{
    struct purge cursor = {.kind = PURGE_CURSOR, .number = number, .origin = epoch};
    pthread_mutex_lock(&purge_log->change_lock);
    remember(purge_log, &cursor);
    persist_making_room(purge_log, &cursor);
    if (purge_list_count(purge_log->list, PURGE_CURSOR) > MAX_CURSORS)
        erase(purge_log, purge_id(purge_list_oldest(purge_log->list, PURGE_CURSOR)));
    pthread_mutex_unlock(&purge_log->change_lock);
}

struct purge_cover purge_log_cover(struct purge_log *purge_log, struct span key, uint64_t origin)
{
    pthread_rwlock_rdlock(&purge_log->list_lock);
    struct purge_cover cover = purge_list_cover(purge_log->list, key, origin);
    pthread_rwlock_unlock(&purge_log->list_lock);
    return cover;
}

enum purge_state purge_state_under(struct purge_cover cover, const struct object_parts *parts)
{
    if (parts->stamp < cover.dropped_below)
        return PURGE_STATE_PURGED;
    bool doubted = parts->stamp < cover.recheck_below ||
                   (parts->leasing && parts->stamp < cover.recheck_leased_below);
    return doubted ? PURGE_STATE_RECHECK : PURGE_STATE_CLEAR;
}

enum purge_state purge_log_judge(struct purge_log *purge_log, struct object *object)
{
    uint64_t latest = purge_log->latest;
    if (atomic_load_explicit(&object->cleared_through, memory_order_relaxed) == latest)
        return PURGE_STATE_CLEAR;
    enum purge_state state = PURGE_STATE_CLEAR;
    if (object->parts.stamp < latest)
        state = purge_state_under(purge_log_cover(purge_log, bytes_span(object->parts.key), 0),
                                  &object->parts);
    if (state == PURGE_STATE_CLEAR)
        atomic_store_explicit(&object->cleared_through, latest, memory_order_relaxed);
    return state;
}

uint64_t purge_log_latest(struct purge_log *purge_log)
{
    return purge_log->latest;
}

uint64_t purge_log_epoch(const struct purge_log *purge_log)
{
    return purge_log->epoch;
}

bool purge_log_is_inherited(const struct purge_log *purge_log)
{
    return purge_log->inherited;
}

/* Several stores may each have a note. A cursor holds only as far as all of them got. */
static void load_note(void *context, enum note_kind kind, uint64_t id, struct span value)
{
    struct purge_log *purge_log = context;
    struct purge purge;
    if (kind != NOTE_INVALIDATION || !purge_decode(value, &purge))
        return;
    const struct purge *known = purge_list_get(purge_log->list, id);
    if (!known || (purge.kind == PURGE_CURSOR) == (purge.number < known->number))
        remember(purge_log, &purge);
}

struct purge_log *purge_log_open(struct purge_targets targets)
{
    struct purge_log *purge_log = must_zalloc(sizeof *purge_log);
    purge_log->targets = targets;
    purge_log->list = purge_list_new();
    pthread_mutex_init(&purge_log->change_lock, NULL);
    pthread_rwlock_init(&purge_log->list_lock, NULL);
    for (size_t i = 0; i < targets.disks->count; i++) {
        store_observe_notes(targets.disks->shares[i].store, load_note, purge_log);
        store_observe_notes(targets.disks->shares[i].store, NULL, NULL);
    }
    const struct purge *horizon = purge_list_oldest(purge_log->list, PURGE_HORIZON);
    purge_log->inherited = horizon != NULL;
    purge_log->epoch = horizon ? horizon->origin_number : random_number() | 1;
    if (!horizon)
        raise_to(purge_log, (struct purge){PURGE_HORIZON, next_number(purge_log), 0,
                                           purge_log->epoch, SPAN("")});
    return purge_log;
}

void purge_log_free(struct purge_log *purge_log)
{
    purge_list_free(purge_log->list);
    free(purge_log);
}
