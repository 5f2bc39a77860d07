/* A list of URLs, one a line, with blank lines and # comments. */
#pragma once

#include "base/error.h"
#include "base/text.h"

struct url_list {
    const char *name; /* for messages */
    size_t count;
    struct text content;
    struct span rest;
    size_t line; /* of the entry last taken */
};

/* "-" is standard input. Whatever it returns, url_list_release follows. */
bool url_list_read(struct url_list *list, const char *path, struct error *error);
/* False at the end. An entry need not be a URL. */
bool url_list_take(struct url_list *list, struct span *entry);
void url_list_release(struct url_list *list);

/* Adds the URL that a browser would ask for, given this entry. */
bool url_from_entry(struct span entry, struct text *url, struct error *error);
