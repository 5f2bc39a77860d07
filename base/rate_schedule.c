#include "base/rate_schedule.h"

#include "base/units.h"

#include <ctype.h>

#define DAY_MINUTES (24 * 60)
#define EVERY_DAY 0x7fU
#define WEEKEND 0x41U
#define SLOWEST_BYTES_PER_S 8000
#define FASTEST_BYTES_PER_S 1e12

static bool take(struct span *rest, const char *prefix)
{
    struct span wanted = span_of(prefix);
    if (!span_equal_nocase((struct span){rest->at, MIN(rest->len, wanted.len)}, wanted))
        return false;
    *rest = span_skip(*rest, wanted.len);
    return true;
}

/* `choices` are separated by bars. */
static bool is_one_of(struct span word, const char *choices,
                      bool (*equal)(struct span, struct span))
{
    for (struct span rest = span_of(choices); rest.len;)
        if (equal(word, span_cut(&rest, '|')))
            return true;
    return false;
}

static void skip_blanks(struct span *rest)
{
    while (take(rest, " ") || take(rest, "\t") || take(rest, "\u00a0") || take(rest, "\u202f"))
        continue;
}

static void skip_separators(struct span *rest)
{
    do
        skip_blanks(rest);
    while (take(rest, ",") || take(rest, ":") || take(rest, "="));
}

static struct span take_while(struct span *rest, int (*belongs)(int))
{
    struct span taken = {rest->at, 0};
    while (taken.len < rest->len && belongs((unsigned char)rest->at[taken.len]))
        taken.len++;
    *rest = span_skip(*rest, taken.len);
    return taken;
}

static bool take_dash(struct span *rest)
{
    struct span after = *rest;
    skip_blanks(&after);
    if (!take(&after, "-") && !take(&after, "\u2013") && !take(&after, "\u2014") &&
        !take(&after, "..") && !take(&after, "to "))
        return false;
    skip_blanks(&after);
    *rest = after;
    return true;
}

/* From 0 for Sunday, or -1. */
static int day_named(struct span word)
{
    static const char *const names[] = {"sunday",   "monday", "tuesday", "wednesday",
                                        "thursday", "friday", "saturday"};
    for (int day = 0; word.len >= 2 && day < 7; day++)
        if (span_equal_nocase(word, (struct span){names[day], MIN(word.len, strlen(names[day]))}))
            return day;
    return -1;
}

/* Each of the take_ functions below leaves `rest` alone unless it starts with such a thing. */
static uint32_t take_days(struct span *rest)
{
    struct span after = *rest;
    struct span word = take_while(&after, isalpha);
    uint32_t days = is_one_of(word, "weekday|weekdays", span_equal_nocase)   ? EVERY_DAY & ~WEEKEND
                    : is_one_of(word, "weekend|weekends", span_equal_nocase) ? WEEKEND
                    : is_one_of(word, "daily", span_equal_nocase)            ? EVERY_DAY
                                                                             : 0;
    int day = day_named(word);
    if (day >= 0) {
        int last = take_dash(&after) ? day_named(take_while(&after, isalpha)) : day;
        if (last < 0)
            return 0;
        for (days = 1U << last; day != last; day = (day + 1) % 7)
            days |= 1U << day;
    }
    if (days)
        *rest = after;
    return days;
}

/* 8, 08:30, 8.30, 8am or 6:30 PM. */
static bool parse_time(struct span *rest, unsigned *minute_of_day)
{
    uint64_t hour, minute = 0;
    if (!span_to_number(take_while(rest, isdigit), &hour) || hour > 24)
        return false;
    if (rest->len > 1 && isdigit((unsigned char)rest->at[1]) &&
        (take(rest, ":") || take(rest, "."))) {
        struct span digits = take_while(rest, isdigit);
        if (digits.len != 2 || !span_to_number(digits, &minute) || minute > 59)
            return false;
    }
    skip_blanks(rest);
    bool is_pm = take(rest, "pm");
    if (is_pm || take(rest, "am")) {
        if (hour < 1 || hour > 12)
            return false;
        hour = hour % 12 + (is_pm ? 12 : 0);
    }
    *minute_of_day = (unsigned)(hour * 60 + minute);
    return *minute_of_day <= DAY_MINUTES;
}

static int is_numeric(int character)
{
    return isdigit(character) || character == '.' || character == ',';
}

static bool starts_with_hours(struct span text)
{
    if (!take_while(&text, isdigit).len)
        return false;
    if (take(&text, ":") || take_dash(&text))
        return true;
    take_while(&text, is_numeric);
    skip_blanks(&text);
    return take(&text, "am") || take(&text, "pm") || take_dash(&text);
}

static bool has_half_of_day(struct span time)
{
    time = span_trim(time);
    return time.len && fold_ascii_case(time.at[time.len - 1]) == 'm';
}

static bool parse_hours(struct span *rest, struct rate_period *period, struct error *error)
{
    unsigned start, end;
    struct span first = *rest;
    bool is_range = parse_time(rest, &start);
    first.len -= rest->len;
    is_range = is_range && take_dash(rest);
    struct span second = *rest;
    if (!is_range || !parse_time(rest, &end) || start == DAY_MINUTES)
        return fail(error, "write the hours as a range, such as 08:00-18:00 or 22:00-06:00");
    second.len -= rest->len;
    if (start == end)
        return fail(error, "the hours begin and end together; leave them out for the whole day");
    /* 9-5 and 9:00-5:00 are more often office hours than twenty hours from nine. */
    bool may_be_afternoon =
        !has_half_of_day(second) && end < start && start < 13 * 60 && second.at[0] != '0';
    if (may_be_afternoon || has_half_of_day(first) != has_half_of_day(second))
        return fail(error, "the hours could be morning or afternoon; use the 24-hour clock with "
                           "two digits, such as 09:00-17:00");
    period->start = (uint16_t)start;
    period->minutes = (uint16_t)(end > start ? end - start : end + DAY_MINUTES - start);
    return true;
}

/* In bytes a second, or 0 if it is not clear. Bits are decimal, as links are sold, and bytes are
 * binary, like every size. tc reads "mbps" as megabytes, and most people as megabits. */
static double unit_factor(struct span unit)
{
    struct span whole = unit;
    unsigned power = take(&unit, "k") ? 1 : take(&unit, "m") ? 2 : take(&unit, "g") ? 3 : 0;
    bool is_binary = power && take(&unit, "i");
    double binary = (double)(1U << (10 * power));
    double decimal = (double[]){1, 1e3, 1e6, 1e9}[power];
    bool minds_case = power < 2 || isupper((unsigned char)whole.at[0]);
    if (is_one_of(unit, "bit|bits|bit/s|bits/s|bit/sec|bits/sec|bitps", span_equal_nocase) ||
        (minds_case && is_one_of(unit, "bps|b/s|b/sec", span_equal)))
        return (is_binary ? binary : decimal) / 8;
    if (is_one_of(unit, "byte/s|bytes/s|byte/sec|bytes/sec", span_equal_nocase) ||
        is_one_of(unit, "B/s|B/sec|Bps", span_equal))
        return binary;
    return 0;
}

static bool parse_rate(struct span text, uint64_t *bytes_per_s, struct error *error)
{
    *bytes_per_s = RATE_UNLIMITED;
    if (is_one_of(text, "unlimited|none|off|no|no limit", span_equal_nocase))
        return true;
    if (!text.len)
        return fail(error, "the rate is missing, as in \"Mon-Fri 08:00-18:00 20Mbit\"; an entry "
                           "that holds a comma needs quotes, in a list with braces");
    struct span unit = text;
    struct span digits = take_while(&unit, is_numeric);
    skip_blanks(&unit);
    double number;
    if (!digits.len)
        return fail(error, "expected days such as Mon-Fri, hours such as 08:00-18:00, and then a "
                           "rate such as 20Mbit or unlimited");
    if (!real_parse(digits, &number) || (number > 0 && span_ends_with(digits, SPAN(".000"))))
        return fail(error, "write the number with a decimal point and no other separator, such "
                           "as 1.5Mbit or 1000Mbit");
    if (number == 0)
        return fail(error, "a rate cannot be 0; for no cap, write unlimited");
    double rate = number * unit_factor(unit);
    if (rate == 0 && unit_factor(span_cut(&unit, ' ')) > 0)
        return fail(error, "the rate comes last, as in \"Mon-Fri 08:00-18:00 20Mbit\"");
    if (rate == 0)
        return fail(error,
                    "end it with a unit that says bits or bytes, such as %.*sMbit or %.*sMB/s",
                    SPAN_ARGS(digits), SPAN_ARGS(digits));
    if (rate < SLOWEST_BYTES_PER_S || rate > FASTEST_BYTES_PER_S)
        return fail(error, "the rate must be from 64kbit to 8000Gbit");
    *bytes_per_s = (uint64_t)(rate + 0.5);
    return true;
}

bool rate_period_parse(struct span text, struct rate_period *period, struct error *error)
{
    *period = (struct rate_period){.minutes = DAY_MINUTES};
    for (bool has_hours = false;;) {
        uint32_t days = take_days(&text);
        period->days |= days;
        if (!days && (has_hours || !starts_with_hours(text)))
            break;
        if (!days && !parse_hours(&text, period, error))
            return false;
        has_hours |= !days;
        skip_separators(&text);
    }
    if (!period->days)
        period->days = EVERY_DAY;
    if (starts_with_hours(text))
        return fail(error, "give each range of hours an entry of its own");
    return parse_rate(text, &period->bytes_per_s, error);
}

static bool covers(const struct rate_period *period, int day, int minute)
{
    if (minute < period->start) {
        day = (day + 6) % 7;
        minute += DAY_MINUTES;
    }
    return (period->days >> day & 1) && minute - period->start < period->minutes;
}

static const struct rate_period *period_at(const struct rate_schedule *schedule, int day,
                                           int minute)
{
    const struct rate_period *fallback = NULL;
    for (size_t i = 0; i < schedule->count; i++) {
        const struct rate_period *period = &schedule->items[i];
        if (period->days == EVERY_DAY && period->minutes == DAY_MINUTES)
            fallback = fallback ? fallback : period;
        else if (covers(period, day, minute))
            return period;
    }
    return fallback;
}

static bool ever_applies(const struct rate_schedule *schedule, const struct rate_period *period)
{
    for (int minute = 0; minute < 7 * DAY_MINUTES; minute++)
        if (period_at(schedule, minute / DAY_MINUTES, minute % DAY_MINUTES) == period)
            return true;
    return false;
}

size_t rate_schedule_find_unused(const struct rate_schedule *schedule)
{
    size_t index = 0;
    while (index < schedule->count && ever_applies(schedule, &schedule->items[index]))
        index++;
    return index;
}

uint64_t rate_schedule_at(const struct rate_schedule *schedule, const struct tm *local_time)
{
    const struct rate_period *period =
        period_at(schedule, local_time->tm_wday, local_time->tm_hour * 60 + local_time->tm_min);
    return period ? period->bytes_per_s : RATE_UNLIMITED;
}
