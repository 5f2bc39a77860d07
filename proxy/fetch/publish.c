/* The ways in which a fetch gives its readers an outcome. */
#include "proxy/fetch/state.h"

#include "proxy/cache/fill_table.h"

#include <stdarg.h>
#include <stdio.h>

void fetch_note_upstream(struct fetch *fetch, const struct http_head *response)
{
    struct outcome *outcome = &fetch->fill->outcome;
    outcome->tier = fetch_tier(fetch);
    outcome->from_owner = fetch->attempt.server == SERVER_OWNER;
    if (!response)
        return;
    outcome->status = response->status;
    address_format_ip(exchange_remote(fetch->attempt.exchange), outcome->peer);
    struct member_walk walk = {.head = response, .id = FIELD_CACHE_STATUS};
    for (struct span member; http_next_member(&walk, &member);) {
        text_add(&outcome->cache_status, member);
        text_add(&outcome->cache_status, SPAN(", "));
    }
}

void fetch_publish(struct fetch *fetch, enum outcome_kind kind)
{
    fetch->fill->outcome.kind = kind;
    fetch->stage = STAGE_DELIVERING;
    if (kind != OUTCOME_OBJECT || !fetch->ingest.object)
        fill_table_remove(fetch->fill);
    fill_publish(fetch->fill);
    if (fetch->terms.is_background || fetch->terms.purpose == FETCH_REFRESH ||
        fetch->interest == INTEREST_ORPHAN)
        wakeup_send(fetch->wakeup); /* perhaps nobody will read it */
}

void fetch_publish_object(struct fetch *fetch, struct object *object, enum provenance provenance)
{
    fetch->fill->outcome.object = object_hold(object);
    fetch->fill->outcome.provenance = provenance;
    fetch_publish(fetch, OUTCOME_OBJECT);
}

void fetch_fail(struct fetch *fetch, unsigned status, const char *format, ...)
{
    if (fetch->stage == STAGE_DELIVERING)
        return;
    struct error cause;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause.text, sizeof cause.text, format, arguments);
    va_end(arguments);
    struct outcome *outcome = &fetch->fill->outcome;
    outcome->status = status;
    outcome->text.len = 0;
    text_add(&outcome->text, span_of(cause.text));
    fetch_publish(fetch, OUTCOME_FAILURE);
}
