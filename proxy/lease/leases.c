#include "proxy/lease/leases.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/http/date.h"
#include "proxy/http/fields.h"
#include "proxy/http/vary.h"
#include "proxy/lease/term.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

#define BUCKET_COUNT 16384
#define MAX_BYTES (32 * MIB)

/* One variant of a URL. */
struct lease {
    LIST_ENTRY(lease) same_bucket;
    TAILQ_ENTRY(lease) by_use;
    TAILQ_ENTRY(lease) by_poll;
    uint64_t url_id;
    struct text vary_names;
    uint64_t variant_hash;
    uint64_t fingerprint; /* of the version that is out; 0 if none is */
    struct term term;
    int64_t poll_ms; /* 0 unless it is on the list to poll */
    struct text url; /* empty unless it is polled */
    struct text fields;
};

struct leases {
    struct term_settings settings;
    int64_t poll_interval_ms;
    pthread_mutex_t lock;
    size_t bytes;
    TAILQ_HEAD(, lease) by_use;
    TAILQ_HEAD(, lease) by_poll;
    LIST_HEAD(bucket, lease) buckets[BUCKET_COUNT];
};

bool leases_check_options(const struct config *config, struct error *error)
{
    if (config->volume_lease < 2000 || config->volume_lease > 3600000)
        return fail(error, "volume_lease must be from 2s to 1h: children renew it once a second");
    if (config->lease_min < 1000 || config->lease_max < config->lease_min)
        return fail(error, "lease_min must be at least 1s, and lease_max at least lease_min");
    if (config->lease_poll_interval < 1000)
        return fail(error, "lease_poll_interval must be at least 1s");
    return config->lease_smoothing >= 0 || fail(error, "lease_smoothing must not be negative");
}

struct leases *leases_new(const struct config *config)
{
    struct leases *leases = must_zalloc(sizeof *leases);
    leases->settings =
        (struct term_settings){config->lease_smoothing, config->lease_min, config->lease_max};
    leases->poll_interval_ms = config->lease_poll_interval;
    pthread_mutex_init(&leases->lock, NULL);
    TAILQ_INIT(&leases->by_use);
    TAILQ_INIT(&leases->by_poll);
    return leases;
}

static size_t bytes_of(const struct lease *lease)
{
    return sizeof *lease + lease->vary_names.capacity + lease->url.capacity +
           lease->fields.capacity;
}

static void stop_polling(struct leases *leases, struct lease *lease)
{
    if (lease->poll_ms)
        TAILQ_REMOVE(&leases->by_poll, lease, by_poll);
    lease->poll_ms = 0;
}

static void forget(struct leases *leases, struct lease *lease)
{
    stop_polling(leases, lease);
    LIST_REMOVE(lease, same_bucket);
    TAILQ_REMOVE(&leases->by_use, lease, by_use);
    leases->bytes -= bytes_of(lease);
    count_add(COUNTER_LEASED_OBJECTS, -1);
    text_free(&lease->vary_names);
    text_free(&lease->url);
    text_free(&lease->fields);
    free(lease);
}

void leases_free(struct leases *leases)
{
    if (!leases)
        return;
    for (struct lease *lease = TAILQ_FIRST(&leases->by_use), *next; lease; lease = next) {
        next = TAILQ_NEXT(lease, by_use);
        forget(leases, lease);
    }
    free(leases);
}

static uint64_t variant_hash(struct span vary_names, const struct ask *ask)
{
    struct text variant = {0};
    if (vary_names.len)
        http_variant(vary_names, ask->head, &variant);
    uint64_t hash = span_hash(text_span(&variant));
    text_free(&variant);
    return hash;
}

static struct bucket *bucket_of(struct leases *leases, uint64_t id)
{
    return &leases->buckets[id / VARIANT_SLOTS % BUCKET_COUNT];
}

static struct lease *find(struct leases *leases, const struct ask *ask)
{
    uint64_t id = url_id(ask_key(ask));
    struct lease *lease = LIST_FIRST(bucket_of(leases, id));
    while (lease && (lease->url_id != id ||
                     lease->variant_hash != variant_hash(text_span(&lease->vary_names), ask)))
        lease = LIST_NEXT(lease, same_bucket);
    return lease;
}

/* A server that compresses a file marks its ETag, as weak or with a suffix such as "-gzip". It may
 * answer one request in either coding, and that is no change. */
static struct span unmarked_etag(const struct object *object)
{
    struct span tag = object->validators.etag;
    struct span coding = object->coding;
    if (coding.len && span_starts_with(tag, SPAN("W/")))
        tag = span_skip(tag, 2);
    if (span_ends_with(tag, SPAN("\"")))
        tag.len--;
    if (coding.len && tag.len > coding.len && span_ends_with(tag, coding) &&
        tag.at[tag.len - coding.len - 1] == '-')
        tag.len -= coding.len + 1;
    return tag;
}

/* Without a validator, every new response counts as another version. */
static uint64_t fingerprint_of(const struct object *object)
{
    const struct validators *validators = &object->validators;
    struct span validator =
        validators->etag.len ? unmarked_etag(object) : validators->last_modified;
    uint64_t identity = validator.len ? span_hash(validator) : (uint64_t)object->parts.asked_ms;
    return (identity + object->status) | 1;
}

/* Keeps what a poll needs to ask for the same variant. */
static void note_request(struct leases *leases, struct lease *lease, const struct ask *ask)
{
    leases->bytes -= bytes_of(lease);
    text_add(&lease->url, text_span(&ask->url));
    http_copy_varied_fields(&lease->fields, ask->head, text_span(&lease->vary_names));
    leases->bytes += bytes_of(lease);
}

/* A polled lease that still runs must stay. Forgetting another loses only its history. */
static bool make_room(struct leases *leases, int64_t now_ms)
{
    for (struct lease *oldest = TAILQ_FIRST(&leases->by_use), *next; leases->bytes >= MAX_BYTES;
         oldest = next) {
        if (oldest->poll_ms && oldest->term.expiry_ms > now_ms)
            return false;
        next = TAILQ_NEXT(oldest, by_use);
        forget(leases, oldest);
    }
    return true;
}

static struct lease *add(struct leases *leases, const struct object *object, const struct ask *ask,
                         int64_t now_ms)
{
    if (!make_room(leases, now_ms))
        return NULL;
    int64_t modified_s = object->validators.modified_s;
    int64_t age_ms = modified_s == DATE_NONE ? 0 : MAX(clock_wall_ms() - modified_s * 1000, 0);
    struct lease *lease = must_zalloc(sizeof *lease);
    lease->url_id = url_id(ask_key(ask));
    text_add(&lease->vary_names, bytes_span(object->vary_names));
    lease->variant_hash = variant_hash(text_span(&lease->vary_names), ask);
    lease->term = term_begin(now_ms - age_ms);
    LIST_INSERT_HEAD(bucket_of(leases, lease->url_id), lease, same_bucket);
    TAILQ_INSERT_TAIL(&leases->by_use, lease, by_use);
    leases->bytes += bytes_of(lease);
    count_add(COUNTER_LEASED_OBJECTS, 1);
    return lease;
}

static void schedule_poll(struct leases *leases, struct lease *lease, int64_t now_ms)
{
    lease->poll_ms = now_ms + leases->poll_interval_ms;
    TAILQ_INSERT_TAIL(&leases->by_poll, lease, by_poll);
}

int64_t leases_grant(struct leases *leases, const struct object *object, const struct ask *ask,
                     int64_t now_ms)
{
    pthread_mutex_lock(&leases->lock);
    struct lease *lease = find(leases, ask);
    if (!lease)
        lease = add(leases, object, ask, now_ms);
    int64_t expiry_ms = 0;
    if (lease) {
        TAILQ_REMOVE(&leases->by_use, lease, by_use);
        TAILQ_INSERT_TAIL(&leases->by_use, lease, by_use);
        if (!lease->fingerprint)
            lease->fingerprint = fingerprint_of(object);
        /* Not only for a new lease: a reload can turn a leased rule into a polled one. */
        if (object->parts.leasing == LEASING_POLLED && !lease->url.len)
            note_request(leases, lease, ask);
        if (lease->url.len && !lease->poll_ms)
            schedule_poll(leases, lease, now_ms);
        expiry_ms = term_expiry(&lease->term, &leases->settings, now_ms);
    }
    pthread_mutex_unlock(&leases->lock);
    count(COUNTER_LEASES_GRANTED);
    return expiry_ms;
}

/* An origin that omits Vary from its plain answer gives the compressed one the same lease. */
static bool is_other_coding(const struct lease *lease, const struct ask *ask,
                            const struct object *answer)
{
    return answer->coding.len && http_has(ask->head, FIELD_ACCEPT_ENCODING) &&
           !http_varies_on(text_span(&lease->vary_names), SPAN("Accept-Encoding"));
}

bool leases_see_change(struct leases *leases, const struct ask *ask, const struct object *answer)
{
    pthread_mutex_lock(&leases->lock);
    const struct lease *lease = find(leases, ask);
    bool changed = lease && lease->fingerprint &&
                   (!answer || (lease->fingerprint != fingerprint_of(answer) &&
                                !is_other_coding(lease, ask, answer)));
    pthread_mutex_unlock(&leases->lock);
    return changed;
}

void leases_note_change(struct leases *leases, uint64_t id, int64_t now_ms)
{
    pthread_mutex_lock(&leases->lock);
    for (struct lease *lease = LIST_FIRST(bucket_of(leases, id)); lease;
         lease = LIST_NEXT(lease, same_bucket)) {
        if (lease->url_id != id)
            continue;
        term_note_change(&lease->term, &leases->settings, now_ms);
        lease->fingerprint = 0;
        stop_polling(leases, lease);
    }
    pthread_mutex_unlock(&leases->lock);
}

bool leases_next_poll(struct leases *leases, int64_t now_ms, struct text *url, struct text *fields)
{
    pthread_mutex_lock(&leases->lock);
    struct lease *lease;
    bool due = false;
    while (!due && (lease = TAILQ_FIRST(&leases->by_poll)) && lease->poll_ms <= now_ms) {
        stop_polling(leases, lease);
        due = lease->term.expiry_ms > now_ms;
    }
    if (due) {
        schedule_poll(leases, lease, now_ms);
        text_add(url, text_span(&lease->url));
        text_add(fields, text_span(&lease->fields));
    }
    pthread_mutex_unlock(&leases->lock);
    return due;
}
