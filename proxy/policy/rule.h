/* One rule, from the config or from a ready set. */
#pragma once

#include "base/span.h"

enum caching {
    CACHING_NORMAL,
    CACHING_REVALIDATE,
    CACHING_NEVER,
    CACHING_LEASED,
    CACHING_POLLED,
    CACHING_INDEX, /* of ready rules: revalidated, unless upstream is down */
};

struct rule {
    const char *pattern;
    enum caching caching;
    int64_t lifetime_s; /* 0 for none */
    bool override_lifetime;
    const char *key; /* a template, or NULL */
    /* If given, a file whose name fails it gets no lifetime, and no guess at one. */
    bool (*is_versioned)(struct span file_name);
};

struct rule_set {
    const char *name;
    const struct rule *rules;
    size_t count;
};

/* NULL if there is no set of that name. */
const struct rule_set *ready_rule_set(const char *name);
