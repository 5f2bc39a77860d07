/* The admin port's server. It takes only GET and HEAD, and runs on its loop's thread. */
#pragma once

#include "base/address.h"
#include "base/error.h"
#include "base/loop.h"
#include "base/text.h"

#define ADMIN_MAX_CONNECTIONS 64 /* one more closes the oldest */

#define ADMIN_PLAIN_TEXT "text/plain; charset=utf-8"

/* Anyone who reaches the port may read a page, so writing one must change nothing. */
struct admin_page {
    const char *path; /* NULL ends a list */
    const char *content_type;
    void (*write)(void *context, struct text *body); /* or NULL, for `content` */
    struct span content;
    const char *(*outage)(void *context); /* optional: the text of a 503 in its place, or NULL */
};

struct admin *admin_new(struct loop *loop, const struct address *address,
                        const struct admin_page *pages, void *context, struct error *error);
/* Refuses requests that went from this node's proxy to another, and from there to here. */
void admin_refuse_returning(struct admin *admin, struct span via_mark); /* borrowed */
struct address admin_address(const struct admin *admin);                /* as bound */
void admin_free(struct admin *admin);
