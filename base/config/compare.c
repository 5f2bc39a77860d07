/* What differs between a running config and one that has just been read. */
#include "base/config/table.h"

#include <assert.h>

static bool row_agrees(const struct option_row *row, const char *a, const char *b)
{
    if (row->type)
        return option_fields_equal(row->type, a + row->offset, b + row->offset);
    struct any_list first = any_list_of(a + row->offset), second = any_list_of(b + row->offset);
    bool agrees = first.count == second.count;
    for (size_t i = 0; agrees && i < first.count; i++) {
        const char *one = (char *)first.items + i * row->section_size;
        const char *other = (char *)second.items + i * row->section_size;
        agrees = option_fields_equal(&type_string, one, other); /* the titles */
        for (const struct option_row *inner = row->section_rows(); agrees && inner->key; inner++)
            agrees = row_agrees(inner, one, other);
    }
    return agrees;
}

bool config_agrees(const struct config *a, const struct config *b, const char *key)
{
    const struct option_row *row = option_find(option_rows(), span_of(key));
    assert(row);
    return row_agrees(row, (const char *)a, (const char *)b);
}

void config_keep_fixed(struct config *config, const struct config *running, struct text *kept)
{
    for (const struct option_row *row = option_rows(); row->key; row++) {
        if (row->change == CHANGE_ON_RELOAD ||
            row_agrees(row, (char *)config, (const char *)running))
            continue;
        text_format(kept, "%s%s", kept->len ? ", " : "", row->key);
        option_field_free(row->type, (char *)config + row->offset);
        option_field_copy(row->type, (char *)config + row->offset,
                          (const char *)running + row->offset);
    }
}
