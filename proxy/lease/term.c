#include "proxy/lease/term.h"

/* Whole seconds, which is what a directory carries, so that all routes give the same expiry. */
static int64_t expiry_after(int64_t length_ms, const struct term_settings *settings, int64_t now_ms)
{
    return (now_ms + MIN(MAX(length_ms, settings->min_ms), settings->max_ms)) / 1000 * 1000;
}

struct term term_begin(int64_t changed_ms)
{
    return (struct term){.changed_ms = changed_ms, .expiry_ms = INT64_MIN};
}

void term_note_change(struct term *term, const struct term_settings *settings, int64_t now_ms)
{
    double interval_ms = (double)MAX(now_ms - term->changed_ms, 1);
    double weight = term->mean_ms ? settings->smoothing : 0;
    term->mean_ms = (int64_t)((interval_ms + (double)term->mean_ms * weight) / (weight + 1));
    term->changed_ms = now_ms;
    term->expiry_ms = expiry_after(term->mean_ms, settings, now_ms);
}

int64_t term_expiry(struct term *term, const struct term_settings *settings, int64_t now_ms)
{
    if (term->expiry_ms <= now_ms)
        term->expiry_ms = expiry_after(now_ms - term->changed_ms, settings, now_ms);
    return term->expiry_ms;
}
