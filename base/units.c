#include "base/units.h"

#include <math.h>
#include <stdio.h>

#define DAY_MS (24 * 3600000ULL)
/* So that a duration can be added to a time, even in microseconds, without overflow. */
#define LONGEST_MS (DAY_MS * 365 * 1000)

struct unit {
    const char *names; /* separated by commas */
    uint64_t factor;
};

static const struct unit size_units[] = {
    {",b,byte,bytes", 1},     {"k,kb,kib", 1ULL << 10}, {"m,mb,mib", 1ULL << 20},
    {"g,gb,gib", 1ULL << 30}, {"t,tb,tib", 1ULL << 40}, {0},
};

static const struct unit duration_units[] = {
    {"ms,msec,millisecond,milliseconds", 1},
    {"s,sec,second,seconds", 1000},
    {"m,min,minute,minutes", 60000},
    {"h,hour,hours", 3600000},
    {"d,day,days", DAY_MS},
    {0},
};

static bool is_one_of(struct span word, const char *names)
{
    for (struct span rest = span_of(names); rest.len;)
        if (span_equal_nocase(word, span_cut(&rest, ',')))
            return true;
    return false;
}

static bool is_numeric(char character)
{
    return character == '.' || (character >= '0' && character <= '9');
}

static bool decimal_parse(struct span text, uint64_t *whole, double *fraction)
{
    struct span decimals = text;
    struct span integer = span_cut(&decimals, '.');
    uint64_t numerator = 0;
    if (!span_to_number(integer, whole) ||
        (integer.len < text.len && !span_to_number(decimals, &numerator)))
        return false;
    double denominator = 1;
    for (size_t i = 0; i < decimals.len; i++)
        denominator *= 10;
    *fraction = (double)numerator / denominator;
    return true;
}

static bool quantity_parse(struct span text, const struct unit *unit, uint64_t largest,
                           uint64_t *quantity)
{
    struct span number = {text.at, 0};
    while (number.len < text.len && is_numeric(text.at[number.len]))
        number.len++;
    struct span name = span_trim(span_skip(text, number.len));
    while (unit->names && !is_one_of(name, unit->names))
        unit++;
    uint64_t whole;
    double fraction;
    if (!unit->names || !decimal_parse(number, &whole, &fraction) ||
        whole >= largest / unit->factor)
        return false;
    *quantity = whole * unit->factor + (uint64_t)round(fraction * (double)unit->factor);
    return true;
}

bool size_parse(struct span text, uint64_t *bytes)
{
    return quantity_parse(text, size_units, INT64_MAX, bytes);
}

char *size_format(uint64_t bytes, char text[SIZE_TEXT_SIZE])
{
    static const char *const names[] = {"B", "KB", "MB", "GB", "TB", "PB", "EB"};
    size_t unit = 0;
    uint64_t scale = 1;
    for (; bytes / scale >= KIB; scale *= KIB)
        unit++;
    double value = (double)bytes / (double)scale;
    (void)snprintf(text, SIZE_TEXT_SIZE, "%.*f %s", unit > 0, value, names[unit]);
    return text;
}

bool duration_parse(struct span text, int64_t *ms)
{
    uint64_t quantity = 0;
    if (!span_equal(text, SPAN("0")) &&
        !quantity_parse(text, duration_units, LONGEST_MS, &quantity))
        return false;
    *ms = (int64_t)quantity;
    return true;
}

bool flag_parse(struct span text, bool *flag)
{
    *flag = is_one_of(text, "yes,on,true,1");
    return *flag || is_one_of(text, "no,off,false,0");
}

bool real_parse(struct span text, double *real)
{
    uint64_t whole;
    if (!decimal_parse(text, &whole, real))
        return false;
    *real += (double)whole;
    return true;
}
