#include "proxy/purge/entry.h"
#include "unit.h"

#define FIXED_SIZE 25

TEST(a_purge_comes_back_from_its_note_and_no_cut_one_does)
{
    struct purge purge = {PURGE_PREFIX, UINT64_MAX, 2, 3, SPAN("http://example.org/")}, decoded;
    struct text note = {0};
    purge_encode(&purge, &note);
    CU_ASSERT(note.len == FIXED_SIZE + purge.key.len);
    CU_ASSERT_FATAL(purge_decode(text_span(&note), &decoded));
    CU_ASSERT(decoded.kind == PURGE_PREFIX && decoded.number == UINT64_MAX);
    CU_ASSERT(decoded.origin == 2 && decoded.origin_number == 3);
    CU_ASSERT(span_equal(decoded.key, purge.key));
    for (size_t length = 0; length < FIXED_SIZE; length++)
        CU_ASSERT(!purge_decode((struct span){note.at, length}, &decoded));
    text_free(&note);
}

TEST(an_unknown_kind_is_refused)
{
    char note[FIXED_SIZE] = {0};
    struct purge decoded;
    for (unsigned kind = 0; kind < 256; kind++) {
        note[0] = (char)kind;
        CU_ASSERT(purge_decode((struct span){note, sizeof note}, &decoded) ==
                  (kind >= PURGE_URL && kind <= PURGE_CURSOR));
    }
}

TEST(an_id_depends_on_what_is_purged_and_by_whom_but_not_on_when)
{
    uint64_t id = purge_id(&(struct purge){PURGE_URL, 1, 7, 1, SPAN("a")});
    CU_ASSERT(id == purge_id(&(struct purge){PURGE_URL, 2, 7, 9, SPAN("a")}));
    CU_ASSERT(id != purge_id(&(struct purge){PURGE_PREFIX, 1, 7, 1, SPAN("a")}));
    CU_ASSERT(id != purge_id(&(struct purge){PURGE_URL, 1, 0, 1, SPAN("a")}));
    CU_ASSERT(id != purge_id(&(struct purge){PURGE_URL, 1, 7, 1, SPAN("b")}));
}
