#include "base/config/table.h"

#define LONGEST_COMPARED 64

#define OPTION(who, when, kind, name, value, text)                                                 \
    {.key = #name,                                                                                 \
     .roles = (who),                                                                               \
     .offset = offsetof(owner, name),                                                              \
     .help = (text),                                                                               \
     .change = CHANGE_ON_##when,                                                                   \
     .type = &type_##kind,                                                                         \
     .fallback = (value)},
#define SECTION(who, name, field, text)                                                            \
    {.key = #name,                                                                                 \
     .roles = (who),                                                                               \
     .offset = offsetof(owner, field),                                                             \
     .help = (text),                                                                               \
     .section_rows = name##_rows,                                                                  \
     .section_size = sizeof(struct name##_config)},
/* A function gives each section a scope of its own, in which `owner` is its struct. */
// clang-format off
#define SECTION_BEGIN(name)                                                                        \
    static const struct option_row *name##_rows(void)                                              \
    {                                                                                              \
        typedef struct name##_config owner;                                                        \
        static const struct option_row rows[] = {
#define SECTION_END                                                                                \
            {0}};                                                                                  \
        return rows;                                                                               \
    }
// clang-format on

#include "base/config/options/sections.def"

const struct option_row *option_rows(void)
{
    typedef struct config owner;
    static const struct option_row rows[] = {
#include "base/config/options.def"
        {0}};
    return rows;
}

const struct option_row *option_find(const struct option_row *rows, struct span key)
{
    for (const struct option_row *row = rows; row->key; row++)
        if (span_equal_nocase(key, span_of(row->key)))
            return row;
    return NULL;
}

static size_t edit_distance(struct span a, struct span b)
{
    size_t costs[LONGEST_COMPARED + 1];
    b.len = MIN(b.len, LONGEST_COMPARED);
    for (size_t j = 0; j <= b.len; j++)
        costs[j] = j;
    for (size_t i = 0; i < a.len; i++) {
        size_t diagonal = costs[0]++;
        for (size_t j = 0; j < b.len; j++) {
            size_t replaced = diagonal + (fold_ascii_case(a.at[i]) != fold_ascii_case(b.at[j]));
            size_t added_or_dropped = MIN(costs[j], costs[j + 1]) + 1;
            diagonal = costs[j + 1];
            costs[j + 1] = MIN(replaced, added_or_dropped);
        }
    }
    return costs[b.len];
}

const struct option_row *option_nearest(const struct option_row *rows, struct span key,
                                        enum role role)
{
    const struct option_row *nearest = NULL;
    size_t least = key.len / 2 + 2; /* anything further off is no misspelling */
    for (const struct option_row *row = rows; row->key; row++) {
        size_t distance = edit_distance(key, span_of(row->key));
        if (row->roles & role && distance < least) {
            nearest = row;
            least = distance;
        }
    }
    return nearest;
}

const char *role_name(enum role role)
{
    if (role == ROLE_ANY)
        return "both";
    return role == ROLE_CHILD ? "child" : "parent";
}

enum role config_key_roles(const char *key)
{
    const struct option_row *row = option_find(option_rows(), span_of(key));
    return row ? row->roles : 0;
}
