#include "proxy/delayed/delayed.h"

#include "base/metrics/counters.h"
#include "base/printable.h"
#include "proxy/http/fields.h"
#include "proxy/http/vary.h"

#include <pthread.h>
#include <stdlib.h>

/* For a URL, and again for its fields. */
#define MAX_NOTE_TEXT (2 * KIB)
#define STATUS_URLS 5
#define NOT_PLAIN (FIELD_BIT(FIELD_PROXY_AUTHORIZATION) | FIELD_BIT(FIELD_RANGE))

struct delayed {
    struct disks *disks;
    bool enabled;
    unsigned threshold;
    size_t capacity;
    pthread_mutex_t lock;
    struct wanted_list *list;
};

struct delayed *delayed_new(const struct config *config, struct disks *disks)
{
    struct delayed *delayed = must_zalloc(sizeof *delayed);
    unsigned by_workers = config->disk_workers / MAX(disks->count, 1) / 2;
    delayed->disks = disks;
    delayed->enabled = config->delayed_caching && disks->count > 0;
    delayed->threshold = config->delayed_threshold ? config->delayed_threshold : MAX(by_workers, 1);
    delayed->capacity = delayed->enabled ? config->delayed_list_size : 0;
    delayed->list = wanted_list_new(delayed->capacity);
    pthread_mutex_init(&delayed->lock, NULL);
    return delayed;
}

void delayed_free(struct delayed *delayed)
{
    wanted_list_free(delayed->list);
    pthread_mutex_destroy(&delayed->lock);
    free(delayed);
}

bool delayed_must_pass_over(struct delayed *delayed, const struct object *object)
{
    if (!delayed->enabled)
        return false;
    /* Slices go to every disk. */
    unsigned waiting = object_is_sliced(object)
                           ? disks_writes_waiting(delayed->disks)
                           : store_writes_waiting(disks_owner(delayed->disks, object->id)->store);
    return waiting > delayed->threshold;
}

bool delayed_is_near(struct delayed *delayed)
{
    return delayed->enabled && disks_writes_waiting(delayed->disks) >= delayed->threshold;
}

/* Some origins refuse a request that names no agent. */
static bool is_needed(struct span name, const struct object *object)
{
    return http_varies_on(bytes_span(object->vary_names), name) ||
           span_equal_nocase(name, SPAN("User-Agent"));
}

/* NULL unless the request is a plain GET. */
static char *fields_to_repeat(const struct ask *ask, const struct object *object)
{
    const struct http_head *head = ask->head;
    if (head->method != METHOD_GET || (head->present & NOT_PLAIN) ||
        http_credentials(head) != CREDENTIALS_NONE || ask->url.len > MAX_NOTE_TEXT)
        return NULL;
    struct field_set hop = http_hop_fields(head);
    struct text lines = {0};
    for (size_t i = 0; i < head->field_count; i++) {
        const struct http_field *field = &head->fields[i];
        if (!hop.has[i] && field->id != FIELD_HOST && is_needed(field->name, object))
            http_add_field(&lines, field->name, field->value);
    }
    char *fields = lines.len <= MAX_NOTE_TEXT ? span_dup(text_span(&lines)) : NULL;
    text_free(&lines);
    return fields;
}

static void describe(struct wanted *wanted, const struct object *object, struct extent extent,
                     const struct ask *ask)
{
    if (wanted->extent.start == wanted->extent.end)
        wanted->extent = extent;
    else if (extent.start < extent.end)
        wanted->extent = (struct extent){MIN(wanted->extent.start, extent.start),
                                         MAX(wanted->extent.end, extent.end)};
    if (wanted->fields)
        return;
    wanted->fields = ask ? fields_to_repeat(ask, object) : NULL;
    struct span url = wanted->fields ? text_span(&ask->url) : bytes_span(object->parts.key);
    free(wanted->url);
    wanted->url = span_dup((struct span){url.at, MIN(url.len, MAX_NOTE_TEXT)});
}

void delayed_note(struct delayed *delayed, const struct object *object, struct extent extent,
                  const struct ask *ask)
{
    if (!delayed->enabled)
        return;
    pthread_mutex_lock(&delayed->lock);
    struct wanted *wanted = wanted_find(delayed->list, object->id);
    if (!wanted) {
        count(COUNTER_DELAYED_NOTED);
        count_add(COUNTER_DELAYED_FORGOTTEN, wanted_count(delayed->list) == delayed->capacity);
        wanted = wanted_add(delayed->list, object->id);
    } else if (ask) {
        wanted_again(delayed->list, wanted);
    }
    if (wanted)
        describe(wanted, object, extent, ask);
    pthread_mutex_unlock(&delayed->lock);
}

void delayed_note_hits(struct delayed *delayed, const uint64_t *ids, size_t id_count)
{
    pthread_mutex_lock(&delayed->lock);
    for (size_t i = 0; i < id_count && wanted_count(delayed->list); i++) {
        struct wanted *wanted = wanted_find(delayed->list, ids[i]);
        if (wanted)
            wanted_again(delayed->list, wanted);
    }
    pthread_mutex_unlock(&delayed->lock);
}

struct wanted *delayed_take(struct delayed *delayed)
{
    pthread_mutex_lock(&delayed->lock);
    struct wanted *wanted = wanted_take(delayed->list);
    pthread_mutex_unlock(&delayed->lock);
    return wanted;
}

json_t *delayed_status(struct delayed *delayed)
{
    json_t *top = json_array();
    pthread_mutex_lock(&delayed->lock);
    json_int_t waiting = (json_int_t)wanted_count(delayed->list);
    const struct wanted *wanted = NULL;
    for (int i = 0; i < STATUS_URLS && (wanted = wanted_next(delayed->list, wanted)); i++)
        json_array_append_new(top, json_pack("{so si}", "url", json_printable(span_of(wanted->url)),
                                             "wants", wanted->wants));
    pthread_mutex_unlock(&delayed->lock);
    return json_pack("{sI sI si si so}", "waiting", waiting, "capacity",
                     (json_int_t)delayed->capacity, "writes_waiting",
                     disks_writes_waiting(delayed->disks), "threshold", delayed->threshold, "top",
                     top);
}
