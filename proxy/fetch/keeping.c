/* A fetch's part in delayed caching. */
#include "proxy/fetch/state.h"

#include "proxy/delayed/delayed.h"

enum keeping fetch_keeping_for(const struct fetch *fetch, const struct object *object,
                               enum tier from)
{
    enum keeping keeping = cache_keeping_for(fetch->cache, object, from);
    /* Storing is all that a background fetch is for. */
    return keeping == KEEP_DELAYED && fetch->terms.is_background ? KEEP_EVERYWHERE : keeping;
}

void fetch_keep(struct fetch *fetch, struct object *object, enum keeping keeping)
{
    const struct http_head *request = fetch->ask.head;
    bool wants_all = request->method == METHOD_GET && !http_has(request, FIELD_RANGE);
    if (keep_unless_cancelled(fetch->cache, fetch->fill, object, keeping))
        delayed_note(fetch->cache->delayed, object,
                     (struct extent){0, wants_all ? object->parts.length : 0}, &fetch->ask);
}

void fetch_note_unstored(const struct fetch *fetch)
{
    const struct ingest *ingest = &fetch->ingest;
    /* A background fetch has waited long for the disk. Repeating it could go on for ever. */
    if (!ingest->owes_disk || (fetch->terms.is_background && ingest->lost_slices) ||
        atomic_load(&fetch->fill->cancelled))
        return;
    /* What its client gave up on is not worth another download. */
    delayed_note(fetch->cache->delayed, ingest->object,
                 (struct extent){ingest->extent.start, ingest->offset},
                 ingest->finished ? &fetch->ask : NULL);
}
