#include "cli/store/report.h"

#include "proxy/storage/object_record.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

struct figure {
    const char *name;
    uint64_t value;
};

/* Clients choose the URLs, so only printable ASCII reaches the terminal. */
static json_t *printable(struct span raw)
{
    struct text text = {0};
    for (size_t i = 0; i < raw.len; i++) {
        unsigned char byte = raw.at[i];
        if (byte < ' ' || byte > '~' || byte == '\\')
            text_format(&text, "\\x%02x", byte);
        else
            text_add_char(&text, (char)byte);
    }
    json_t *string = json_stringn(text.at ? text.at : "", text.len);
    text_free(&text);
    return string;
}

static void print_json(const json_t *value)
{
    json_dumpf(value, stdout, JSON_ENCODE_ANY);
    putchar('\n');
}

static void print_fields(json_t *fields)
{
    for (void *at = json_object_iter(fields); at; at = json_object_iter_next(fields, at)) {
        const json_t *value = json_object_iter_value(at);
        printf("%-18s ", json_object_iter_key(at));
        if (json_is_string(value))
            puts(json_string_value(value));
        else
            print_json(value);
    }
}

/* Frees `summary`. As text, the damage has been shown already. */
static void print_summary(json_t *summary, const struct figure *figures, size_t figure_count,
                          json_t *damage, bool as_json)
{
    for (size_t i = 0; i < figure_count; i++)
        json_object_set_new(summary, figures[i].name, json_integer((json_int_t)figures[i].value));
    if (as_json) {
        json_object_set(summary, "damage", damage);
        print_json(summary);
    } else {
        print_fields(summary);
    }
    json_decref(summary);
}

static uint64_t live_bytes(const struct table *records)
{
    uint64_t total = 0;
    for (uint32_t slot = 1; slot < records->slot_limit; slot++)
        total += table_get(records, slot).extent.size;
    return total;
}

void store_report_info(const char *path, const struct store_view *view, json_t *damage,
                       bool as_json)
{
    const struct directory *directory = view->directory;
    const struct geometry *geometry = &directory->geometry;
    const struct checkpoint_mark *checkpoint = &view->anchor.checkpoint;
    struct text id = {0};
    for (size_t i = 0; i < STORE_ID_SIZE; i++)
        text_format(&id, "%02x", directory->seal.store_id[i]);
    const struct figure figures[] = {
        {"format_version", STORE_FORMAT_VERSION},
        {"size", geometry->size},
        {"segments", geometry->segment_count},
        {"segment_size", geometry->segment_size},
        {"records", directory->records.count},
        {"max_records", geometry->max_records},
        {"live_bytes", live_bytes(&directory->records)},
        {"notes", directory->notes.count},
        {"checkpoint", checkpoint->number},
        {"checkpoint_bytes", checkpoint->length},
        {"journal_bytes", view->anchor.head.position - checkpoint->journal.position},
        {"journal_size", geometry->journal_size},
        {"sequence", view->anchor.head.sequence},
    };
    print_summary(json_pack("{s:o, s:s%, s:b}", "path", printable(span_of(path)), "id", id.at,
                            id.len, "sealed", directory->seal.encrypts),
                  figures, COUNT_OF(figures), damage, as_json);
    text_free(&id);
}

void store_report_tally(const char *path, const struct record_tally *tally, json_t *damage,
                        bool as_json)
{
    const struct figure figures[] = {
        {"sound_records", tally->sound},
        {"damaged_records", tally->damaged},
        {"changed_records", tally->changed},
    };
    print_summary(json_pack("{s:o, s:b}", "path", printable(span_of(path)), "sound",
                            json_array_size(damage) == 0),
                  figures, COUNT_OF(figures), damage, as_json);
}

void store_report_record(const struct record *record, bool as_json)
{
    struct object_parts parts;
    const char *kind = record_holds_slice(record) ? "slice" : "unknown";
    uint64_t size = record->body.len;
    if (object_from_record(record, &parts)) {
        kind = parts.length > SLICE_SIZE ? "head" : "object";
        size = parts.length;
    }
    char expires[sizeof "1970-01-01T00:00:00Z"];
    struct tm calendar;
    strftime(expires, sizeof expires, "%Y-%m-%dT%H:%M:%SZ",
             gmtime_r(&(time_t){record->expires_s}, &calendar));
    json_t *url = printable(bytes_span(record->key));
    if (as_json) {
        json_t *line = json_pack("{s:O, s:s, s:I, s:s}", "url", url, "kind", kind, "size",
                                 (json_int_t)size, "expires", expires);
        print_json(line);
        json_decref(line);
    } else {
        printf("%-7s %12" PRIu64 " %s %s\n", kind, size, expires, json_string_value(url));
    }
    json_decref(url);
}
