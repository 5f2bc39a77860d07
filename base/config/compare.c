/* What differs between a running config and one that has just been read, and what outlives it. */
#include "base/config/table.h"

#include <assert.h>

static const struct option_row *row_for(const char *key)
{
    const struct option_row *row = option_find(option_rows(), span_of(key));
    assert(row);
    return row;
}

/* A section starts with its title. */
static bool sections_agree(const struct option_row *kind, const char *a, const char *b)
{
    bool agree = option_fields_equal(&type_string, a, b);
    for (const struct option_row *row = kind->section_rows(); agree && row->key; row++)
        agree = option_fields_equal(row->type, a + row->offset, b + row->offset);
    return agree;
}

static bool row_agrees(const struct option_row *row, const char *a, const char *b)
{
    if (row->type)
        return option_fields_equal(row->type, a + row->offset, b + row->offset);
    struct any_list first = any_list_of(a + row->offset), second = any_list_of(b + row->offset);
    bool agrees = first.count == second.count;
    for (size_t at = 0; agrees && at < first.count * row->section_size; at += row->section_size)
        agrees = sections_agree(row, (char *)first.items + at, (char *)second.items + at);
    return agrees;
}

bool config_agrees(const struct config *a, const struct config *b, const char *key)
{
    return row_agrees(row_for(key), (const char *)a, (const char *)b);
}

bool config_sections_agree(const char *key, const void *a, const void *b)
{
    return sections_agree(row_for(key), a, b);
}

void config_section_copy(const char *key, void *copy, const void *section)
{
    option_field_copy(&type_string, copy, section);
    for (const struct option_row *row = row_for(key)->section_rows(); row->key; row++)
        option_field_copy(row->type, (char *)copy + row->offset,
                          (const char *)section + row->offset);
}

void config_section_free(const char *key, void *copy)
{
    option_field_free(&type_string, copy);
    for (const struct option_row *row = row_for(key)->section_rows(); row->key; row++)
        option_field_free(row->type, (char *)copy + row->offset);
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
