#include "proxy/http/date.h"

#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"

#include <time.h>

#define ABBREVIATION 3

/* strptime and strftime follow the locale, and the first takes much that the grammar forbids. */
static const char *const weekdays[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                       "Thursday", "Friday", "Saturday"};
static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

/* The directives mean what they do to strftime. */
static const char *const forms[] = {
    "%a, %d %b %Y %H:%M:%S GMT",
    "%A, %d-%b-%y %H:%M:%S GMT",
    "%a %b %e %H:%M:%S %Y",
};

struct civil_time {
    int year, month, day, hour, minute, second; /* January is 0 */
    bool lacks_century;
};

static bool take_digits(struct span *rest, size_t count, int *value)
{
    uint64_t number;
    if (rest->len < count || !span_to_number(take_count(rest, count), &number))
        return false;
    *value = (int)number;
    return true;
}

static bool take_weekday(struct span *rest, bool abbreviated)
{
    for (size_t i = 0; i < COUNT_OF(weekdays); i++) {
        struct span name = span_of(weekdays[i]);
        if (take_nocase(rest, abbreviated ? take_count(&name, ABBREVIATION) : name))
            return true;
    }
    return false;
}

static bool take_month(struct span *rest, int *month)
{
    for (*month = 0; *month < (int)COUNT_OF(months); ++*month)
        if (take_nocase(rest, span_of(months[*month])))
            return true;
    return false;
}

static bool take_part(struct span *rest, char directive, struct civil_time *time)
{
    switch (directive) {
    case 'a':
    case 'A':
        return take_weekday(rest, directive == 'a');
    case 'b':
        return take_month(rest, &time->month);
    case 'd':
        return take_digits(rest, 2, &time->day);
    case 'e':
        return take_digits(rest, take_char(rest, ' ') ? 1 : 2, &time->day);
    case 'y':
        time->lacks_century = true;
        return take_digits(rest, 2, &time->year);
    case 'Y':
        return take_digits(rest, 4, &time->year);
    case 'H':
        return take_digits(rest, 2, &time->hour);
    case 'M':
        return take_digits(rest, 2, &time->minute);
    default:
        return take_digits(rest, 2, &time->second);
    }
}

static bool has_form(struct span text, const char *form, struct civil_time *time)
{
    for (; *form; form++) {
        bool matches = *form == '%' ? take_part(&text, *++form, time)
                                    : take_nocase(&text, (struct span){form, 1});
        if (!matches)
            return false;
    }
    return text.len == 0;
}

static struct tm calendar_of(int64_t time_s)
{
    time_t time = time_s;
    struct tm calendar = {0};
    gmtime_r(&time, &calendar);
    return calendar;
}

/* The latest year with these last digits that is at most 50 years ahead. */
static int full_year(int two_digits, int64_t now_s)
{
    int latest = calendar_of(now_s).tm_year + 1900 + 50;
    return latest - (latest - two_digits) % 100;
}

/* Not timegm, which takes a lock that all threads share and accepts the 31st of February. */
static int64_t seconds_of(const struct civil_time *time)
{
    static const int days_before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    const int64_t days_from_year_1_to_1970 = 719162;
    bool leap = time->year % 4 == 0 && (time->year % 100 != 0 || time->year % 400 == 0);
    int month_start = days_before[time->month] + (leap && time->month > 1);
    int month_end = days_before[time->month + 1] + (leap && time->month > 0);
    if (time->year < 1 || time->day < 1 || time->day > month_end - month_start || time->hour > 23 ||
        time->minute > 59 || time->second > 60)
        return DATE_NONE;
    int64_t years = time->year - 1;
    int64_t days =
        years * 365 + years / 4 - years / 100 + years / 400 + month_start + time->day - 1;
    return (((days - days_from_year_1_to_1970) * 24 + time->hour) * 60 + time->minute) * 60 +
           time->second;
}

int64_t http_parse_date(struct span text, int64_t now_s)
{
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        struct civil_time time = {0};
        if (!has_form(text, forms[i], &time))
            continue;
        if (time.lacks_century)
            time.year = full_year(time.year, now_s);
        return seconds_of(&time);
    }
    return DATE_NONE;
}

int64_t http_get_date(const struct http_head *head, enum field_id id, int64_t now_s)
{
    return http_has(head, id) ? http_parse_date(http_get(head, id), now_s) : DATE_NONE;
}

void http_add_date(struct text *out, int64_t time_s)
{
    struct tm calendar = calendar_of(time_s);
    text_format(out, "%.3s, %02d %s %04d %02d:%02d:%02d GMT", weekdays[calendar.tm_wday],
                calendar.tm_mday, months[calendar.tm_mon], calendar.tm_year + 1900,
                calendar.tm_hour, calendar.tm_min, calendar.tm_sec);
}

void http_add_date_field(struct text *out, int64_t time_s)
{
    text_add(out, SPAN("Date: "));
    http_add_date(out, time_s);
    text_add(out, SPAN("\r\n"));
}
