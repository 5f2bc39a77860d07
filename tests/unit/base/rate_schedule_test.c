#include "base/config/config.h"

#include "unit.h"

#include <stdlib.h>

#define MBIT UINT64_C(125000)

enum {
    SUN,
    MON,
    TUE,
    WED,
    THU,
    FRI,
    SAT
};

static struct config *load(const char *value, struct error *error)
{
    char *text = must_format("wan_rate = %s\n", value);
    struct config *config = config_parse(text, ROLE_CHILD, error);
    free(text);
    return config;
}

/* UINT64_MAX if the value is refused. */
static uint64_t rate_at(const char *value, int day, int hour, int minute)
{
    struct error error;
    struct config *config = load(value, &error);
    struct tm time = {.tm_wday = day, .tm_hour = hour, .tm_min = minute};
    uint64_t rate = config ? rate_schedule_at(&config->wan_rate, &time) : UINT64_MAX;
    config_free(config);
    return rate;
}

static bool is_refused(const char *value, const char *advice)
{
    struct error error;
    struct config *config = load(value, &error);
    bool refused = !config && strstr(error.text, "wan_rate") && strstr(error.text, advice);
    config_free(config);
    return refused;
}

TEST(bits_are_decimal_and_bytes_are_binary)
{
    const char *bits[] = {"20Mbit", "20 Mbit/s",  "20mbit",   "20MBit/s",
                          "20Mbps", "20000 kbps", "0.02Gbit", "20\u00a0Mb/s"};
    for (size_t i = 0; i < COUNT_OF(bits); i++)
        CU_ASSERT_EQUAL(rate_at(bits[i], MON, 0, 0), 20 * MBIT);
    const char *bytes[] = {"2.5MB/s", "2.5 MiB/s", "2560KB/s", "2.5MBps", "2621440 bytes/s"};
    for (size_t i = 0; i < COUNT_OF(bytes); i++)
        CU_ASSERT_EQUAL(rate_at(bytes[i], MON, 0, 0), 5 * MIB / 2);
    const char *none[] = {"unlimited", "Off", "\"\"", "{}"};
    for (size_t i = 0; i < COUNT_OF(none); i++)
        CU_ASSERT_EQUAL(rate_at(none[i], MON, 0, 0), RATE_UNLIMITED);
}

TEST(a_rate_that_could_mean_two_things_is_refused)
{
    const char *units[] = {"20",     "20M",    "20Mb",   "20MB",   "20mbps",
                           "20mb/s", "20MBPS", "20 M/s", "1,5Mbit"};
    for (size_t i = 0; i < COUNT_OF(units); i++)
        CU_ASSERT(is_refused(units[i], "bits or bytes"));
    CU_ASSERT(is_refused("{\"1,5Mbit\"}", "decimal point"));
    CU_ASSERT(is_refused("1.000Mbit", "decimal point"));
    CU_ASSERT(is_refused("0", "write unlimited"));
    CU_ASSERT(is_refused("20bit", "from 64kbit"));
    CU_ASSERT(is_refused("99999999999Gbit", "from 64kbit"));
}

TEST(office_hours_may_be_spelled_in_many_ways)
{
    const char *values[] = {
        "Mon-Fri 08:00-18:00 8Mbit", "8:00 - 18:00 monday to friday 8Mbit",
        "weekdays 8-18 8 Mbit/s",    "Mo\u2013Fr 8.00\u201318.00: 8Mbit",
        "MON..FRI 8am-6 PM = 8Mbit", "{\"Mon,Tues, Wed-Fri 08:00-18:00 8Mbit\"}"};
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        CU_ASSERT_EQUAL(rate_at(values[i], MON, 7, 59), RATE_UNLIMITED);
        CU_ASSERT_EQUAL(rate_at(values[i], MON, 8, 0), 8 * MBIT);
        CU_ASSERT_EQUAL(rate_at(values[i], FRI, 17, 59), 8 * MBIT);
        CU_ASSERT_EQUAL(rate_at(values[i], FRI, 18, 0), RATE_UNLIMITED);
        CU_ASSERT_EQUAL(rate_at(values[i], SAT, 12, 0), RATE_UNLIMITED);
    }
}

TEST(hours_past_midnight_belong_to_the_day_on_which_they_begin)
{
    const char *value = "Sat-Sun 22:00-06:00 1Mbit";
    CU_ASSERT_EQUAL(rate_at(value, SAT, 5, 0), RATE_UNLIMITED);
    CU_ASSERT_EQUAL(rate_at(value, SAT, 22, 0), MBIT);
    CU_ASSERT_EQUAL(rate_at(value, SUN, 0, 0), MBIT);
    CU_ASSERT_EQUAL(rate_at(value, MON, 5, 59), MBIT);
    CU_ASSERT_EQUAL(rate_at(value, MON, 6, 0), RATE_UNLIMITED);
    CU_ASSERT_EQUAL(rate_at("18:00-24:00 1Mbit", MON, 23, 59), MBIT);
    CU_ASSERT_EQUAL(rate_at("18:00-00:00 1Mbit", MON, 0, 0), RATE_UNLIMITED);
}

TEST(the_first_match_applies_and_a_plain_rate_last)
{
    const char *value = "{\"100Mbit\", \"Sat-Sun unlimited\", \"08:00-18:00 20Mbit\"}";
    CU_ASSERT_EQUAL(rate_at(value, SUN, 12, 0), RATE_UNLIMITED);
    CU_ASSERT_EQUAL(rate_at(value, WED, 12, 0), 20 * MBIT);
    CU_ASSERT_EQUAL(rate_at(value, THU, 20, 0), 100 * MBIT);
}

TEST(a_schedule_that_is_unclear_is_refused)
{
    CU_ASSERT(is_refused("9-5 1Mbit", "24-hour clock"));
    CU_ASSERT(is_refused("1-5pm 1Mbit", "24-hour clock"));
    CU_ASSERT(is_refused("08:00-25:00 1Mbit", "as a range"));
    CU_ASSERT(is_refused("08:00 1Mbit", "as a range"));
    CU_ASSERT(is_refused("08:00-08:00 1Mbit", "whole day"));
    CU_ASSERT(is_refused("8-12 13-17 1Mbit", "of its own"));
    CU_ASSERT(is_refused("Mon-Fry 1Mbit", "expected days"));
    CU_ASSERT(is_refused("Sat,Sun 1Mbit", "rate is missing"));
    CU_ASSERT(is_refused("20Mbit 08:00-18:00", "comes last"));
    CU_ASSERT(is_refused("{1Mbit, 2Mbit}", "\"2Mbit\" never applies"));
    CU_ASSERT(is_refused("Mon-Fri 1Mbit, Tue 8-9 2Mbit", "\"Tue 8-9 2Mbit\" never applies"));
}
