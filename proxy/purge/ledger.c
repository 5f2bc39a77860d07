#include "proxy/purge/ledger.h"

#include "base/clock.h"
#include "base/counters.h"
#include "base/log.h"
#include "base/random.h"
#include "proxy/lease/leases.h"

#include <pthread.h>
#include <stdlib.h>

/* A child that has been away for more than these revalidates all that it holds. */
#define MAX_URL_PURGES 4096
#define MAX_PREFIX_PURGES 256
#define MAX_CURSORS 64

struct ledger {
    struct cache *cache;
    uint64_t epoch;
    bool inherited;
    _Atomic uint64_t latest;
    /* One change at a time, so that notes reach the journal in the order of their numbers. Its
     * holder may read the list. */
    pthread_mutex_t change_lock;
    pthread_rwlock_t list_lock;
    struct purge_list *list;
};

static void remember(struct ledger *ledger, const struct purge *purge)
{
    pthread_rwlock_wrlock(&ledger->list_lock);
    purge_list_set(ledger->list, purge, clock_steady_ms());
    pthread_rwlock_unlock(&ledger->list_lock);
    if (purge->kind != PURGE_CURSOR && purge->number > ledger->latest)
        ledger->latest = purge->number;
}

static bool set_note(struct ledger *ledger, uint64_t id, struct span value)
{
    const struct disks *disks = &ledger->cache->disks;
    bool fits = true;
    for (size_t i = 0; i < disks->count; i++) {
        struct store *store = disks->shares[i].store;
        fits &= store_set_note(store, NOTE_INVALIDATION, id, value) || store_has_failed(store);
    }
    return fits;
}

static bool persist(struct ledger *ledger, const struct purge *purge)
{
    struct text note = {0};
    purge_encode(purge, &note);
    bool fits = set_note(ledger, purge_id(purge), text_span(&note));
    text_free(&note);
    return fits;
}

static void erase(struct ledger *ledger, uint64_t id)
{
    set_note(ledger, id, (struct span){0});
    pthread_rwlock_wrlock(&ledger->list_lock);
    purge_list_remove(ledger->list, id);
    pthread_rwlock_unlock(&ledger->list_lock);
}

static void raise_to(struct ledger *ledger, struct purge purge)
{
    const struct purge *current = purge_list_get(ledger->list, purge_id(&purge));
    if (current) {
        purge.number = MAX(purge.number, current->number);
        purge.origin_number = MAX(purge.origin_number, current->origin_number);
    }
    remember(ledger, &purge);
    persist(ledger, &purge);
}

/* What a purge by URL covered is gone already. What one by prefix covered may still be stored, so
 * a recheck of everything as old takes its place. */
static bool forget_oldest(struct ledger *ledger, enum purge_kind kind)
{
    const struct purge *oldest = purge_list_oldest(ledger->list, kind);
    if (!oldest)
        return false;
    uint64_t id = purge_id(oldest);
    struct purge recheck = {PURGE_RECHECK, oldest->number, oldest->origin, oldest->origin_number,
                            SPAN("")};
    raise_to(ledger, (struct purge){PURGE_HORIZON, oldest->number, 0, ledger->epoch, SPAN("")});
    if (kind == PURGE_PREFIX)
        raise_to(ledger, recheck);
    erase(ledger, id);
    if (kind == PURGE_PREFIX) /* again, in case only now there is room for it */
        raise_to(ledger, recheck);
    return true;
}

static void persist_making_room(struct ledger *ledger, const struct purge *purge)
{
    while (!persist(ledger, purge)) {
        bool urls_first = purge_list_count(ledger->list, PURGE_URL) > (purge->kind == PURGE_URL);
        bool has_older = urls_first || purge_list_count(ledger->list, PURGE_PREFIX) >
                                           (purge->kind == PURGE_PREFIX);
        if (!has_older || !forget_oldest(ledger, urls_first ? PURGE_URL : PURGE_PREFIX)) {
            log_error("the store has no room to note a purge; it holds in this process only");
            return;
        }
    }
}

/* The clock keeps numbers rising even past those that a crash has lost. */
static uint64_t next_number(const struct ledger *ledger)
{
    return MAX(ledger->latest + 1, (uint64_t)clock_steady_us());
}

/* `previous`, unless NULL, receives the number of the last purge before it that covered its key. */
static uint64_t apply(struct ledger *ledger, struct purge purge, uint64_t *previous)
{
    struct cache *cache = ledger->cache;
    pthread_mutex_lock(&ledger->change_lock);
    if (previous)
        *previous = ledger_cover(ledger, purge.key, 0).dropped_below;
    purge.number = next_number(ledger);
    if (!purge.origin)
        purge.origin_number = purge.number;
    /* A replica that reloads goes through old purges again, and through the records between. */
    const struct purge *known = purge_list_get(ledger->list, purge_id(&purge));
    if (known)
        purge.origin_number = MAX(purge.origin_number, known->origin_number);
    /* In this order: the list stops what is in flight, and a child that has the note has already
     * seen the records go. */
    remember(ledger, &purge);
    if (purge.kind == PURGE_URL)
        cache_remove_url(cache, purge.key);
    persist_making_room(ledger, &purge);
    if (purge_list_count(ledger->list, PURGE_URL) > MAX_URL_PURGES)
        forget_oldest(ledger, PURGE_URL);
    if (purge_list_count(ledger->list, PURGE_PREFIX) > MAX_PREFIX_PURGES)
        forget_oldest(ledger, PURGE_PREFIX);
    pthread_mutex_unlock(&ledger->change_lock);
    if (cache->leases && purge.kind == PURGE_URL)
        leases_note_change(cache->leases, url_id(purge.key), clock_steady_ms());
    count_add(COUNTER_PURGES, purge.key.len > 0); /* one without a key is the node's own caution */
    return purge.number;
}

uint64_t ledger_apply(struct ledger *ledger, struct purge purge)
{
    return apply(ledger, purge, NULL);
}

uint64_t ledger_purge_url_since(struct ledger *ledger, struct span key, uint64_t stamp)
{
    uint64_t previous;
    uint64_t number = apply(ledger, (struct purge){.kind = PURGE_URL, .key = key}, &previous);
    return previous <= stamp ? number : 0;
}

bool ledger_knows(struct ledger *ledger, const struct purge *purge)
{
    pthread_rwlock_rdlock(&ledger->list_lock);
    const struct purge *known = purge_list_get(ledger->list, purge_id(purge));
    bool knows = known && known->origin_number == purge->origin_number;
    pthread_rwlock_unlock(&ledger->list_lock);
    return knows;
}

uint64_t ledger_cursor(struct ledger *ledger, uint64_t epoch)
{
    struct purge cursor = {.kind = PURGE_CURSOR, .origin = epoch};
    pthread_rwlock_rdlock(&ledger->list_lock);
    const struct purge *known = purge_list_get(ledger->list, purge_id(&cursor));
    uint64_t number = known ? known->number : 0;
    pthread_rwlock_unlock(&ledger->list_lock);
    return number;
}

void ledger_set_cursor(struct ledger *ledger, uint64_t epoch, uint64_t number)
{
    struct purge cursor = {.kind = PURGE_CURSOR, .number = number, .origin = epoch};
    pthread_mutex_lock(&ledger->change_lock);
    remember(ledger, &cursor);
    persist_making_room(ledger, &cursor);
    if (purge_list_count(ledger->list, PURGE_CURSOR) > MAX_CURSORS)
        erase(ledger, purge_id(purge_list_oldest(ledger->list, PURGE_CURSOR)));
    pthread_mutex_unlock(&ledger->change_lock);
}

struct purge_cover ledger_cover(struct ledger *ledger, struct span key, uint64_t origin)
{
    pthread_rwlock_rdlock(&ledger->list_lock);
    struct purge_cover cover = purge_list_cover(ledger->list, key, origin);
    pthread_rwlock_unlock(&ledger->list_lock);
    return cover;
}

enum standing standing_under(struct purge_cover cover, const struct object_parts *parts)
{
    if (parts->stamp < cover.dropped_below)
        return STANDING_PURGED;
    bool doubted = parts->stamp < cover.recheck_below ||
                   (parts->leasing && parts->stamp < cover.recheck_leased_below);
    return doubted ? STANDING_RECHECK : STANDING_GOOD;
}

enum standing ledger_judge(struct ledger *ledger, struct object *object)
{
    uint64_t latest = ledger->latest;
    if (atomic_load_explicit(&object->cleared_through, memory_order_relaxed) == latest)
        return STANDING_GOOD;
    enum standing standing = STANDING_GOOD;
    if (object->parts.stamp < latest)
        standing =
            standing_under(ledger_cover(ledger, bytes_span(object->parts.key), 0), &object->parts);
    if (standing == STANDING_GOOD)
        atomic_store_explicit(&object->cleared_through, latest, memory_order_relaxed);
    return standing;
}

uint64_t ledger_latest(struct ledger *ledger)
{
    return ledger->latest;
}

uint64_t ledger_epoch(const struct ledger *ledger)
{
    return ledger->epoch;
}

bool ledger_is_inherited(const struct ledger *ledger)
{
    return ledger->inherited;
}

/* Several stores may each have a note. A cursor holds only as far as all of them got. */
static void load_note(void *context, enum note_kind kind, uint64_t id, struct span value)
{
    struct ledger *ledger = context;
    struct purge purge;
    if (kind != NOTE_INVALIDATION || !purge_decode(value, &purge))
        return;
    const struct purge *known = purge_list_get(ledger->list, id);
    if (!known || (purge.kind == PURGE_CURSOR) == (purge.number < known->number))
        remember(ledger, &purge);
}

struct ledger *ledger_open(struct cache *cache)
{
    struct ledger *ledger = must_zalloc(sizeof *ledger);
    ledger->cache = cache;
    ledger->list = purge_list_new();
    pthread_mutex_init(&ledger->change_lock, NULL);
    pthread_rwlock_init(&ledger->list_lock, NULL);
    for (size_t i = 0; i < cache->disks.count; i++) {
        store_observe_notes(cache->disks.shares[i].store, load_note, ledger);
        store_observe_notes(cache->disks.shares[i].store, NULL, NULL);
    }
    const struct purge *horizon = purge_list_oldest(ledger->list, PURGE_HORIZON);
    ledger->inherited = horizon != NULL;
    ledger->epoch = horizon ? horizon->origin_number : random_number() | 1;
    if (!horizon)
        raise_to(ledger,
                 (struct purge){PURGE_HORIZON, next_number(ledger), 0, ledger->epoch, SPAN("")});
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    purge_list_free(ledger->list);
    free(ledger);
}
