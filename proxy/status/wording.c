#include "proxy/status/wording.h"

#include "base/printable.h"
#include "base/units.h"

#include <inttypes.h>
#include <stdarg.h>

#define MAX_SENTENCE 1024
#define MAX_NUMBER (INT64_MAX / 64) /* so that sums of a few cannot overflow */

static PRINTF_LIKE(1) struct phrase phrase_of(const char *format, ...)
{
    struct phrase phrase;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(phrase.text, sizeof phrase.text, format, arguments);
    va_end(arguments);
    return phrase;
}

struct phrase say_count(int64_t count)
{
    struct phrase digits = phrase_of("%" PRId64, count);
    struct phrase grouped = {""};
    char *out = grouped.text;
    for (size_t i = 0, len = strlen(digits.text); i < len; i++) {
        if (i > 0 && (len - i) % 3 == 0)
            *out++ = ',';
        *out++ = digits.text[i];
    }
    return grouped;
}

struct phrase say_size(int64_t bytes)
{
    struct phrase phrase;
    size_format((uint64_t)bytes, phrase.text);
    return phrase;
}

struct phrase say_rate(int64_t bytes_per_second)
{
    static const char *const units[] = {"kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"};
    double rate = (double)bytes_per_second * 8 / 1000;
    size_t unit = 0;
    for (; rate >= 999.5 && unit + 1 < COUNT_OF(units); unit++)
        rate /= 1000;
    return phrase_of("%.3g %s", rate, units[unit]);
}

struct phrase say_duration(int64_t seconds)
{
    int64_t minutes = seconds / 60;
    int64_t hours = minutes / 60;
    if (hours >= 24)
        return phrase_of("%" PRId64 " d %" PRId64 " h", hours / 24, hours % 24);
    if (hours)
        return phrase_of("%" PRId64 " h %" PRId64 " min", hours, minutes % 60);
    return minutes ? phrase_of("%" PRId64 " min", minutes) : phrase_of("%" PRId64 " s", seconds);
}

struct phrase say_percent(int64_t part, int64_t whole)
{
    return whole ? phrase_of("%.1f%%", 100 * (double)part / (double)whole) : phrase_of("-");
}

json_t *say(const char *format, ...)
{
    char sentence[MAX_SENTENCE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);
    return json_printable(span_of(sentence));
}

static int64_t bounded(json_int_t number)
{
    return MIN(MAX(number, 0), MAX_NUMBER);
}

int64_t number_at(const json_t *object, const char *key)
{
    return bounded(json_integer_value(json_object_get(object, key)));
}

const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

bool flag_at(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

int64_t counter_at(const json_t *status, const char *series)
{
    return number_at(json_object_get(status, "counters"), series);
}

int64_t counter_sum(const json_t *status, const char *name)
{
    int64_t sum = 0;
    json_t *counters = json_object_get(status, "counters");
    const char *series;
    json_t *value;
    json_object_foreach (counters, series, value) {
        struct span rest = span_of(series);
        if (span_equal(span_cut(&rest, '{'), span_of(name)))
            sum = bounded(sum + number_at(counters, series));
    }
    return sum;
}

bool is_parent(const json_t *status)
{
    return strcmp(text_at(status, "role"), "parent") == 0;
}
