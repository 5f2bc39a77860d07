/* The text of a new config. A zeroed draft, given a role, is empty. */
#pragma once

#include "base/config/config.h"
#include "base/text.h"

#define MAX_DRAFT_SETTINGS 128

struct draft {
    enum role role;
    struct draft_setting {
        const char *key;
        char *value;
    } settings[MAX_DRAFT_SETTINGS];
    size_t setting_count;
    struct text sections;
};

/* Replaces any earlier value. A relative path is taken to start at the working directory. */
bool draft_set(struct draft *draft, struct span key, const char *value, struct error *error);
/* Adds a network to an access list, which always starts with loopback. */
bool draft_allow(struct draft *draft, const char *key, const char *network, struct error *error);
/* Adds a `parent` or `sibling` section for HOST or HOST:HTTP_PORT. */
bool draft_add_peer(struct draft *draft, const char *kind, const char *peer, struct error *error);
const char *draft_value(const struct draft *draft, const char *key); /* NULL if it is not set */
/* Adds the file's content to `text`, with a terminator that `len` does not count. */
void draft_write(const struct draft *draft, struct text *text);
void draft_release(struct draft *draft);
