/* The input is what a control channel brings. Each message's data is then read as everything that
 * a message or a journal batch can carry. */
#include "fuzz.h"
#include "proxy/control/companion_note.h"
#include "proxy/control/message.h"
#include "proxy/control/uses.h"
#include "proxy/purge/list.h"

#define NOW_MS 1000000

static void check_uses(struct span data)
{
    struct text encoded = {0};
    struct use use;
    for (struct span rest = data; use_decode(&rest, NOW_MS, &use);) {
        assert(use.at_ms <= NOW_MS);
        use_encode(&encoded, &use, NOW_MS);
    }
    assert(span_starts_with(data, text_span(&encoded)));
    text_free(&encoded);
}

static void check_companions(struct span note)
{
    struct companion found[MAX_COMPANIONS], again[MAX_COMPANIONS];
    size_t count = companions_decode(note, found);
    struct text encoded = {0};
    for (size_t i = 0; i < count; i++)
        companion_encode(&encoded, &found[i]);
    assert(companions_decode(text_span(&encoded), again) == count);
    for (size_t i = 0; i < count; i++)
        assert(found[i].percent <= 100 && again[i].percent == found[i].percent &&
               again[i].id == found[i].id && again[i].referred == found[i].referred);
    text_free(&encoded);
}

static void check_purge(struct span note, struct purge_list *list)
{
    struct purge purge;
    if (!purge_decode(note, &purge))
        return;
    struct text encoded = {0};
    purge_encode(&purge, &encoded);
    assert(span_equal(text_span(&encoded), note));
    text_free(&encoded);

    purge_list_set(list, &purge, NOW_MS);
    const struct purge *kept = purge_list_get(list, purge_id(&purge));
    assert(kept && kept->number == purge.number && span_equal(kept->key, purge.key));
    struct purge_cover cover = purge_list_cover(list, purge.key, 0);
    if (purge.kind == PURGE_URL)
        assert(cover.dropped_below >= purge.number);
    purge_list_cover(list, purge.key, purge.origin);
    if (purge.origin_number % 2)
        purge_list_remove(list, purge_id(purge_list_oldest(list, purge.kind)));
}

/* However a frame is split, nothing is taken until it is whole. */
static void check_frame(struct span frame, const struct control_message *message)
{
    assert(lies_within(message->data, frame));
    for (size_t arrived = 0; arrived < frame.len; arrived += 1 + arrived / 16) {
        struct span part = {frame.at, arrived};
        struct control_message early;
        assert(control_decode(&part, CONTROL_MAX_FRAME, &early) == CONTROL_INCOMPLETE);
        assert(part.len == arrived);
    }
    struct text encoded = {0};
    control_encode(&encoded, message);
    assert(encoded.len == frame.len);
    assert(message->type == CONTROL_UNKNOWN || span_equal(text_span(&encoded), frame));
    text_free(&encoded);
}

void fuzz(struct span input)
{
    struct purge_list *purges = purge_list_new();
    struct control_message message;
    for (struct span rest = input;
         control_decode(&rest, CONTROL_MAX_FRAME, &message) == CONTROL_DECODED; input = rest) {
        check_frame((struct span){input.at, input.len - rest.len}, &message);
        struct span data = exact_copy(message.data);
        check_uses(data);
        check_companions(data);
        check_purge(data, purges);
        exact_free(data);
    }
    purge_list_free(purges);
}
