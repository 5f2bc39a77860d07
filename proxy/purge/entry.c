#include "proxy/purge/entry.h"

#include "proxy/control/message.h"

uint64_t purge_id(const struct purge *purge)
{
    return span_hash(purge->key) + purge->origin + purge->kind * 0x9e3779b97f4a7c15U;
}

void purge_encode(const struct purge *purge, struct text *out)
{
    text_add_char(out, (char)purge->kind);
    control_add_number(out, purge->number);
    control_add_number(out, purge->origin);
    control_add_number(out, purge->origin_number);
    text_add(out, purge->key);
}

bool purge_decode(struct span note, struct purge *purge)
{
    if (!note.len || *note.at < PURGE_URL || *note.at > PURGE_CURSOR)
        return false;
    purge->kind = (enum purge_kind)note.at[0];
    purge->key = span_skip(note, 1);
    return control_take_number(&purge->key, &purge->number) &&
           control_take_number(&purge->key, &purge->origin) &&
           control_take_number(&purge->key, &purge->origin_number);
}
