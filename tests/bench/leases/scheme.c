#include "scheme.h"

#define TTL_MS 300000

/* The daemon's defaults. */
static const struct term_settings settings = {.smoothing = 3, .min_ms = 10000, .max_ms = 86400000};

void scheme_add_object(struct scheme *scheme, size_t object, int64_t changed_ms)
{
    scheme->objects[object] = (struct served_object){
        .version = 1, .changed_ms = changed_ms, .term = term_begin(changed_ms)};
}

static int64_t grant(enum scheme_kind kind, struct served_object *object, int64_t now_ms)
{
    switch (kind) {
    case SCHEME_TTL:
        return now_ms + TTL_MS;
    case SCHEME_INVALIDATION:
        return INT64_MAX;
    case SCHEME_AGE_LEASES:
        return now_ms + (now_ms - object->changed_ms);
    case SCHEME_SPIRULA:
        object->was_leased = true;
        return term_expiry(&object->term, &settings, now_ms);
    default:
        return now_ms;
    }
}

void scheme_read(struct scheme *scheme, size_t object, size_t cache, int64_t now_ms)
{
    struct served_object *served = &scheme->objects[object];
    struct copy *copy = &served->copies[cache];
    bool is_current = copy->version == served->version;
    if (now_ms < copy->good_until_ms) {
        scheme->tally.stale += !is_current;
        return;
    }
    scheme->tally.revalidations += is_current;
    scheme->tally.fetches += !is_current;
    *copy = (struct copy){served->version, grant(scheme->kind, served, now_ms)};
}

static bool is_listed(enum scheme_kind kind, const struct copy *copy, int64_t now_ms)
{
    return (kind == SCHEME_INVALIDATION || kind == SCHEME_AGE_LEASES) &&
           now_ms < copy->good_until_ms;
}

/* Spirula has no list of holders, so it tells every cache. */
void scheme_change(struct scheme *scheme, size_t object, int64_t now_ms)
{
    struct served_object *served = &scheme->objects[object];
    served->version++;
    served->changed_ms = now_ms;
    served->was_purged = true;
    if (served->was_leased)
        term_note_change(&served->term, &settings, now_ms);
    else
        served->term = term_begin(now_ms);
    for (struct copy *copy = served->copies; copy < served->copies + CACHES; copy++) {
        if (scheme->kind == SCHEME_SPIRULA || is_listed(scheme->kind, copy, now_ms)) {
            scheme->tally.invalidations++;
            *copy = (struct copy){0};
        }
    }
}

/* A child renews once a second, whether or not it is asked for anything. */
void scheme_pass_second(struct scheme *scheme)
{
    if (scheme->kind == SCHEME_SPIRULA)
        scheme->tally.renewals += CACHES;
}

/* Spirula keeps a volume lease for each cache, and a term and the latest purge for each object. */
unsigned scheme_state(const struct scheme *scheme, int64_t now_ms)
{
    bool is_spirula = scheme->kind == SCHEME_SPIRULA;
    unsigned records = is_spirula ? CACHES : 0;
    for (size_t object = 0; object < OBJECTS; object++) {
        const struct served_object *served = &scheme->objects[object];
        if (is_spirula)
            records += served->was_leased + served->was_purged;
        for (size_t cache = 0; cache < CACHES; cache++)
            records += is_listed(scheme->kind, &served->copies[cache], now_ms);
    }
    return records;
}
