/* What a node's response says about whether it now holds the URL. */
#pragma once

#include "base/error.h"
#include "proxy/http/head.h"

enum verdict {
    VERDICT_LOADED,
    VERDICT_CACHED, /* it held it already */
    VERDICT_UNCACHEABLE,
    VERDICT_FAILED,
    VERDICT_COUNT,
    /* Uncacheable by its own fields, but a rule at the node may give it a lifetime. */
    VERDICT_DOUBTFUL,
};

/* Sets `cause` unless the verdict is loaded or cached. */
enum verdict verdict_of(const struct http_head *response, struct error *cause);
/* Adds to `cause` what an error page says, if a Spirula node wrote it. */
void add_cause_from_page(struct span page, struct error *cause);
