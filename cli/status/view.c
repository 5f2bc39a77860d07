#include "cli/status/view.h"

#include "proxy/status/wording.h"

#define MAX_COLUMNS 8
#define MAX_PADDED_WIDTH 48 /* a longer cell pushes its own row aside, and no other */

struct palette {
    const char *strong, *faint, *good, *bad, *plain;
};

static const struct palette colours = {"\033[1m", "\033[2m", "\033[32m", "\033[31m", "\033[0m"};
static const struct palette no_colours = {"", "", "", "", ""};

static int width_of(const json_t *cell)
{
    int width = 0;
    for (const char *at = text_at(cell, "text"); *at; at++)
        width += (*at & 0xc0) != 0x80; /* UTF-8's further bytes take no room */
    return width;
}

static void widen(int widths[MAX_COLUMNS], const json_t *row)
{
    for (size_t i = 0; i < MAX_COLUMNS; i++)
        widths[i] = MAX(widths[i], MIN(width_of(json_array_get(row, i)), MAX_PADDED_WIDTH));
}

static const char *colour_of(const json_t *cell, const struct palette *palette)
{
    if (json_object_get(cell, "good"))
        return flag_at(cell, "good") ? palette->good : palette->bad;
    return json_object_get(cell, "numeric") ? palette->faint : "";
}

static void print_row(const json_t *row, const json_t *columns, const int widths[MAX_COLUMNS],
                      const struct palette *palette)
{
    int owed = 0; /* padding is put off, so that no line ends in it */
    for (size_t i = 0; i < MIN(json_array_size(row), MAX_COLUMNS); i++) {
        const json_t *cell = json_array_get(row, i);
        int padding = MAX(widths[i] - width_of(cell), 0);
        bool numeric = flag_at(json_array_get(columns, i), "numeric");
        printf("  %*s%s%s%s", owed + (numeric ? padding : 0), "", colour_of(cell, palette),
               text_at(cell, "text"), palette->plain);
        owed = numeric ? 0 : padding;
    }
    putchar('\n');
}

static void print_table(const json_t *table, const struct palette *palette)
{
    const json_t *columns = json_object_get(table, "columns");
    const json_t *rows = json_object_get(table, "rows");
    printf("\n%s%s%s\n", palette->strong, text_at(table, "title"), palette->plain);
    if (!json_array_size(rows)) {
        printf("  %s\n", text_at(table, "empty"));
        return;
    }
    int widths[MAX_COLUMNS] = {0};
    size_t i;
    json_t *row;
    widen(widths, columns);
    json_array_foreach (rows, i, row)
        widen(widths, row);
    print_row(columns, columns, widths, palette);
    json_array_foreach (rows, i, row)
        print_row(row, columns, widths, palette);
}

void status_view_print(const json_t *overview, bool in_colour)
{
    const struct palette *palette = in_colour ? &colours : &no_colours;
    bool ready = flag_at(overview, "ready");
    printf("%s%s%s (%s): %s%s%s\n", palette->strong, text_at(overview, "name"), palette->plain,
           text_at(overview, "summary"), ready ? palette->good : palette->bad,
           ready ? "ready" : "not ready", palette->plain);
    size_t i;
    json_t *item;
    json_array_foreach (json_object_get(overview, "trouble"), i, item)
        printf("%s! %s%s\n", palette->bad, json_string_value(item), palette->plain);
    putchar('\n');
    json_array_foreach (json_object_get(overview, "figures"), i, item)
        printf("%-18s %s%10s%s  %s\n", text_at(item, "label"), palette->strong,
               text_at(item, "value"), palette->plain, text_at(item, "note"));
    json_array_foreach (json_object_get(overview, "tables"), i, item)
        print_table(item, palette);
}
