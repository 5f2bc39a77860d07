/* The option table as data. */
#pragma once

#include "base/config/types.h"

/* The key under which a section's title is handed on. */
#define TITLE_KEY "title"

enum option_change {
    CHANGE_ON_RELOAD,
    CHANGE_ON_RESTART,
};

/* An option or a section. A run of rows ends with one that has no key. */
struct option_row {
    const char *key;
    enum role roles;
    enum option_change change;
    size_t offset; /* of its field */
    const char *help;

    const struct option_type *type; /* NULL for a section */
    const char *fallback;

    const struct option_row *(*section_rows)(void);
    size_t section_size;
};

const struct option_row *option_rows(void);
const struct option_row *option_find(const struct option_row *rows, struct span key);
/* The row for `role` that a misspelt key most resembles, or NULL. */
const struct option_row *option_nearest(const struct option_row *rows, struct span key,
                                        enum role role);
const char *role_name(enum role role); /* "child", "parent" or "both" */
