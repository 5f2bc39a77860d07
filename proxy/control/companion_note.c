#include "proxy/control/companion_note.h"

#include "proxy/control/message.h"

#define REFERRED_BIT 128
/* The bytes that may be wasted, on average, to save one wait. */
#define PRICE_OF_A_WAIT (64 * KIB)

void companion_encode(struct text *note, const struct companion *companion)
{
    control_add_number(note, companion->id);
    text_add_char(note, (char)(companion->percent | (companion->referred ? REFERRED_BIT : 0)));
}

size_t companions_decode(struct span note, struct companion companions[MAX_COMPANIONS])
{
    size_t found = 0;
    uint64_t id;
    while (found < MAX_COMPANIONS && control_take_number(&note, &id) && note.len > 0) {
        uint8_t byte = (uint8_t)*note.at;
        companions[found++] =
            (struct companion){id, MIN(byte % REFERRED_BIT, 100), byte >= REFERRED_BIT};
        note = span_skip(note, 1);
    }
    return found;
}

bool companion_is_worth(const struct companion *companion, uint64_t size)
{
    return (100U - companion->percent) * size <= companion->percent * PRICE_OF_A_WAIT;
}
