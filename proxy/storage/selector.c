#include "proxy/storage/selector.h"

#include "proxy/http/vary.h"

struct selector selector_for(const struct ask *ask)
{
    return (struct selector){.ask = ask, .url_id = url_id(ask_key(ask))};
}

/* Mixed with the URL, so that two variants that collide do so on few URLs. */
static uint64_t id_of_variant(const struct selector *selector, struct span variant)
{
    return selector->url_id + 1 + (span_hash(variant) ^ selector->url_id) % (VARIANT_SLOTS - 1);
}

enum selection selector_consider(struct selector *selector, const struct object *object, bool local)
{
    if (!span_equal(bytes_span(object->parts.key), ask_key(selector->ask)))
        return SELECTION_UNRELATED;
    /* The key is a URL too. Its own redirect may lead to the very URL that asks now, and what it
     * gave for credentials was meant for no other URL. */
    if (selector->ask->shared_key.len &&
        (object->status != 200 || object->parts.fetched_with > CREDENTIALS_NONE))
        return SELECTION_UNRELATED;
    if (object->vary_names.len) {
        struct text wanted = {0};
        http_variant(bytes_span(object->vary_names), selector->ask->head, &wanted);
        bool same = span_equal(text_span(&wanted), bytes_span(object->parts.variant));
        uint64_t wanted_id = id_of_variant(selector, text_span(&wanted));
        text_free(&wanted);
        if (!same) {
            selector->variant_id = wanted_id;
            selector->first_slot_taken |= local;
            return SELECTION_OTHER_VARIANT;
        }
    }
    /* An earlier release stored a coded response without Vary as it came. */
    if (object->coding.len &&
        !http_varies_on(bytes_span(object->vary_names), SPAN("accept-encoding")) &&
        !http_accepts_coding(selector->ask->head, object->coding))
        return SELECTION_UNRELATED;
    if (selector->has_useless_version && object_is_sliced(object) &&
        version_equal(&object->parts.version, &selector->useless_version))
        return SELECTION_UNRELATED;
    return SELECTION_MATCH;
}

void selector_label(const struct selector *selector, struct object *object)
{
    bytes_release(&object->parts.variant);
    if (!object->vary_names.len)
        return;
    struct text variant = {0};
    http_variant(bytes_span(object->vary_names), selector->ask->head, &variant);
    object->parts.variant = bytes_copy(text_span(&variant));
    text_free(&variant);
}

uint64_t selector_place(const struct selector *selector, const struct object *object)
{
    /* If the origin now varies on something else, the first slot must tell the new way. */
    bool beside_first =
        selector->first_slot_taken && object->vary_names.len &&
        id_of_variant(selector, bytes_span(object->parts.variant)) == selector->variant_id;
    return beside_first ? selector->variant_id : selector->url_id;
}
