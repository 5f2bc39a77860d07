#include "objects.h"

#include <string.h>

struct object *make_object(const char *url, const char *fields, uint64_t length)
{
    struct text head = {0};
    text_format(&head, "HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n%s", fields);
    struct object_parts parts = {.key = bytes_copy(span_of(url)),
                                 .head = bytes_copy(text_span(&head)),
                                 .length = length,
                                 .born_ms = 1000,
                                 .asked_ms = 2000};
    struct object *object =
        object_new(&parts, &(struct freshness_rules){.lifetime_s = SECONDS_UNSET});
    if (length > 0 && length <= SLICE_SIZE) {
        struct blob *body = blob_new(length);
        memset(body->data, 'x', length);
        object->parts.body = (struct bytes){body, body->data, length};
    }
    object->id = url_id(span_of(url));
    object_assign_version(object);
    bytes_release(&parts.key);
    bytes_release(&parts.head);
    text_free(&head);
    return object;
}
