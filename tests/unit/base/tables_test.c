/* The option and counter tables, and all that is printed from them. */
#include "base/config/reference.h"
#include "base/config/table.h"
#include "base/metrics/metrics.h"
#include "base/thread.h"
#include "unit.h"

#include <stdlib.h>

static char *printed(void (*print)(FILE *))
{
    char *text;
    size_t len;
    FILE *out = open_memstream(&text, &len);
    print(out);
    fclose(out);
    return text;
}

static void *count_requests(UNUSED void *argument)
{
    for (int i = 0; i < 10000; i++)
        count(COUNTER_FROM_DISK);
    count_add(COUNTER_CONNECTIONS, -1);
    return NULL;
}

TEST(counts_outlive_their_threads_and_reach_every_format)
{
    pthread_t threads[3];
    count_add(COUNTER_CONNECTIONS, 5);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = thread_start("counting", count_requests, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    CU_ASSERT_EQUAL(counter_value(COUNTER_FROM_DISK), 30000);

    struct text text = {0};
    metrics_add_prometheus(&text);
    CU_ASSERT(
        span_contains(text_span(&text), SPAN("0\nspirula_responses_total{tier=\"disk\"} 30000\n")));
    CU_ASSERT(span_contains(text_span(&text),
                            SPAN("# TYPE spirula_connections gauge\nspirula_connections 2\n")));
    CU_ASSERT_FALSE(span_contains(text_span(&text), SPAN(" \n"))); /* a metric with no help */
    text_free(&text);

    json_t *json = metrics_json();
    CU_ASSERT_EQUAL(json_object_size(json), COUNTER_COUNT);
    CU_ASSERT_EQUAL(json_integer_value(json_object_get(json, "responses_total{tier=\"disk\"}")),
                    30000);
    json_decref(json);
}

TEST(every_default_is_a_valid_value_in_a_config)
{
    struct text text = {0};
    for (const struct option_row *row = option_rows(); row->key; row++) {
        text_format(&text, row->type ? "%s = %s\n" : "%s a {%s\n", row->key,
                    row->type ? row->fallback : "");
        if (row->type)
            continue;
        for (const struct option_row *inner = row->section_rows(); inner->key; inner++)
            text_format(&text, "%s = %s\n", inner->key, inner->fallback);
        text_add(&text, SPAN("}\n"));
    }
    text_add_char(&text, '\0');
    struct error error;
    struct config *config = config_parse(text.at, ROLE_ANY, &error);
    CU_ASSERT(config && config->siblings.count == 1);
    config_free(config);
    text_free(&text);
}

TEST(the_references_are_markdown_tables)
{
    char *options = printed(config_print_reference);
    CU_ASSERT_PTR_NOT_NULL(
        strstr(options, "\n| `state_dir` | both | path | `/var/lib/spirula` | restart | The"));
    CU_ASSERT_PTR_NOT_NULL(strstr(options, "\n## `sibling \"TITLE\" { ... }`\n"));
    free(options);
    char *counters = printed(counters_print_reference);
    CU_ASSERT_PTR_NOT_NULL(
        strstr(counters, "\n| `spirula_responses_total` | counter | `tier=\"memory\"` `tier="));
    free(counters);
}

static void print_parent_help(FILE *out)
{
    config_print_help(out, ROLE_PARENT);
}

TEST(help_shows_one_role)
{
    char *help = printed(print_parent_help);
    CU_ASSERT_PTR_NOT_NULL(strstr(help, "\nstate_dir = /var/lib/spirula  (path)\n    The folder"));
    CU_ASSERT_PTR_NULL(strstr(help, "\ndirect_fallback ="));
    free(help);
}
