#include "cli/balance/requests.h"

#include "cli/common/log_reader.h"
#include "icp/routing/router.h"
#include "proxy/http/url.h"
#include "proxy/storage/object.h"

#include <jansson.h>
#include <stdlib.h>

/* Doubles an array whenever its count reaches a power of two. */
static void *with_room(void *items, size_t count, size_t item_size)
{
    return count & (count - 1) ? items : must_realloc(items, MAX(2 * count, 1) * item_size);
}

static size_t index_of(struct logged_requests *requests, json_t *indexes, struct span url)
{
    json_t *known = json_object_getn(indexes, url.at, url.len);
    if (known)
        return (size_t)json_integer_value(known);
    size_t index = requests->url_count++;
    requests->urls = with_room(requests->urls, index, sizeof *requests->urls);
    requests->urls[index] = (struct logged_url){{span_dup(url), url.len}, url_id(url), 0};
    json_object_setn_new_nocheck(indexes, url.at, url.len, json_integer((json_int_t)index));
    return index;
}

/* Only a direct fetch logs the origin's address. Other lines have a peer's. */
static void learn_bucket(json_t *buckets, struct span host, struct span hierarchy)
{
    struct address address;
    if (span_ends_with(span_cut(&hierarchy, '/'), SPAN("DIRECT")) &&
        !json_object_getn(buckets, host.at, host.len) && address_from_ip(hierarchy, 0, &address))
        json_object_setn_new_nocheck(buckets, host.at, host.len,
                                     json_integer(route_bucket(&address)));
}

static void assign_buckets(struct logged_requests *requests, const json_t *buckets)
{
    for (size_t i = 0; i < requests->url_count; i++) {
        struct logged_url *url = &requests->urls[i];
        struct span host = url_split(url->text).host;
        json_t *logged = json_object_getn(buckets, host.at, host.len);
        struct address address;
        if (address_from_ip(host, 0, &address)) {
            url->bucket = route_bucket(&address);
        } else if (logged) {
            url->bucket = (uint8_t)json_integer_value(logged);
        } else {
            url->bucket = (uint8_t)span_hash(host);
            requests->urls_without_address++;
        }
    }
}

bool logged_requests_read(struct logged_requests *requests, const char *path, struct error *error)
{
    struct log_reader *reader = log_reader_open(path, error);
    if (!reader)
        return false;
    json_t *indexes = json_object(), *buckets = json_object();
    struct text url = {0};
    for (struct log_line line; log_reader_next(reader, &line); url.len = 0) {
        if (url_normalise(line.url, &url)) {
            requests->unrouted_lines++;
            continue;
        }
        learn_bucket(buckets, url_split(text_span(&url)).host, line.hierarchy);
        requests->items = with_room(requests->items, requests->count, sizeof *requests->items);
        requests->items[requests->count++] =
            (struct logged_request){index_of(requests, indexes, text_span(&url)), line.wall_ms};
    }
    assign_buckets(requests, buckets);
    text_free(&url);
    json_decref(indexes);
    json_decref(buckets);
    struct log_faults faults = log_reader_faults(reader);
    requests->unreadable_lines = faults.count;
    if (requests->count)
        log_faults_report(&faults, path);
    return log_reader_close(reader, error) &&
           (requests->count || fail(error, "%s: no request is for an http or https URL", path));
}

void logged_requests_free(struct logged_requests *requests)
{
    for (size_t i = 0; i < requests->url_count; i++)
        free((char *)requests->urls[i].text.at);
    free(requests->urls);
    free(requests->items);
}
