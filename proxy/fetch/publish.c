/* The ways in which a fetch gives its readers an outcome. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "proxy/cache/fill_table.h"
#include "proxy/purge/ledger.h"

#include <stdarg.h>
#include <stdio.h>

void fetch_publish(struct fetch *fetch, enum outcome_kind kind)
{
    fetch->fill->outcome.kind = kind;
    fetch->published = true;
    if (!fetch->ingest.object)
        fill_table_remove(fetch->fill);
    fill_publish(fetch->fill);
    if (fetch->is_errand && kind == OUTCOME_RELAY)
        wakeup_send(fetch->wakeup); /* nobody will read it */
}

void fetch_publish_object(struct fetch *fetch, struct object *object, enum provenance provenance)
{
    fetch->fill->outcome.object = object_hold(object);
    fetch->fill->outcome.provenance = provenance;
    fetch_publish(fetch, OUTCOME_OBJECT);
}

bool fetch_stand_in(struct fetch *fetch, int64_t allowance_s)
{
    struct object *known = fetch->known;
    if (!fetch_seeks_object(fetch) || !known || atomic_load(&fetch->fill->cancelled) ||
        known->parts.leasing || ledger_judge(fetch->cache->ledger, known) != STANDING_GOOD ||
        !http_reuse_on_error(&known->freshness, object_age_ms(known, clock_steady_ms()),
                             &fetch->ask.directives, allowance_s))
        return false;
    fetch->fill->outcome.tier = TIER_MEMORY;
    fetch_publish_object(fetch, known, PROVENANCE_STAND_IN);
    return true;
}

void fetch_fail(struct fetch *fetch, unsigned status, const char *format, ...)
{
    if (fetch->published)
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
