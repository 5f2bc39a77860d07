#include "base/metrics/metrics.h"

#include <inttypes.h>

#define PREFIX "spirula_"

static const struct counter_row {
    const char *kind;
    const char *name;
    const char *labels;
    const char *help; /* empty if it belongs to the metric of the row before */
} rows[COUNTER_COUNT] = {
#define COUNTER(id, name, labels, help) {"counter", name, labels, help},
#define GAUGE(id, name, labels, help) {"gauge", name, labels, help},
#include "base/metrics/counters.def"
};

static void add_series_name(struct text *text, const struct counter_row *row)
{
    text_add(text, span_of(row->name));
    if (*row->labels)
        text_format(text, "{%s}", row->labels);
}

void metrics_add_prometheus(struct text *text)
{
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++) {
        const struct counter_row *row = &rows[counter];
        if (counter == 0 || strcmp(row->name, row[-1].name) != 0)
            text_format(text, "# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s %s\n", row->name,
                        row->help, row->name, row->kind);
        text_add(text, SPAN(PREFIX));
        add_series_name(text, row);
        text_format(text, " %" PRId64 "\n", counter_value(counter));
    }
}

json_t *metrics_json(void)
{
    json_t *object = json_object();
    struct text key = {0};
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++) {
        key.len = 0;
        add_series_name(&key, &rows[counter]);
        json_object_setn_new(object, key.at, key.len, json_integer(counter_value(counter)));
    }
    text_free(&key);
    return object;
}

void counters_print_reference(FILE *out)
{
    fputs("# Metrics\n\n"
          "Each node serves these metrics in the Prometheus format, at `/metrics` on its admin\n"
          "port. A counter starts from zero at each restart, and a gauge is a current value.\n"
          "Other pages leave out the prefix `" PREFIX "`. See also\n"
          "[Monitoring](../guides/monitoring.md) and the [glossary](glossary.md).\n\n"
          "`spirula reference metrics` prints this page.\n\n"
          "| Metric | Type | Labels | Meaning |\n|---|---|---|---|\n",
          out);
    for (size_t i = 0; i < COUNTER_COUNT;) {
        const struct counter_row *first = &rows[i];
        fprintf(out, "| `" PREFIX "%s` | %s |", first->name, first->kind);
        for (; i < COUNTER_COUNT && strcmp(rows[i].name, first->name) == 0; i++)
            if (*rows[i].labels)
                fprintf(out, " `%s`", rows[i].labels);
        fprintf(out, " | %.*s |\n", SPAN_ARGS(span_of(first->help)));
    }
}
