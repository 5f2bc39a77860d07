/* How long an object is leased for. Every child is given the same expiry, so the parent keeps no
 * list of who holds a lease. Pure. */
#pragma once

#include "base/util.h"

struct term_settings {
    double smoothing; /* k: how many earlier intervals the mean counts as */
    int64_t min_ms;
    int64_t max_ms;
};

struct term {
    int64_t changed_ms;
    int64_t mean_ms; /* between changes; 0 before the first is seen */
    int64_t expiry_ms;
};

/* For an object that is met for the first time. */
struct term term_begin(int64_t changed_ms);
void term_note_change(struct term *term, const struct term_settings *settings, int64_t now_ms);
/* The expiry to grant now. One that has passed with no change is renewed from the object's age. */
int64_t term_expiry(struct term *term, const struct term_settings *settings, int64_t now_ms);
