#include "proxy/lease/term.h"
#include "unit.h"

static const struct term_settings settings = {.smoothing = 3, .min_ms = 10000, .max_ms = 500000};

TEST(a_change_sets_the_expiry_from_the_running_mean)
{
    struct term term = term_begin(0);
    term_note_change(&term, &settings, 100000);
    CU_ASSERT(term_expiry(&term, &settings, 100000) == 200000);
    term_note_change(&term, &settings, 120000);
    CU_ASSERT(term.mean_ms == (20000 + 3 * 100000) / 4);
    CU_ASSERT(term_expiry(&term, &settings, 120001) == 200000);
    CU_ASSERT(term_expiry(&term, &settings, 199999) == 200000);
}

TEST(an_expiry_that_passes_is_renewed_from_the_age)
{
    struct term term = term_begin(0);
    CU_ASSERT(term_expiry(&term, &settings, 30000) == 60000);
    CU_ASSERT(term_expiry(&term, &settings, 60000) == 120000);
}

TEST(a_term_is_clamped_and_ends_on_a_whole_second)
{
    struct term term = term_begin(0);
    CU_ASSERT(term_expiry(&term, &settings, 1500) == 11000);
    CU_ASSERT(term_expiry(&term, &settings, 9000999) == 9500000);
    term_note_change(&term, &settings, 9100000);
    CU_ASSERT(term_expiry(&term, &settings, 9100000) == 9600000);
}
