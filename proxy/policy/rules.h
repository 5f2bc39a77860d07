/* The operator's rules by URL pattern, then the ready ones. For each question, the first rule that
 * matches and answers it wins. Read-only once made. */
#pragma once

#include "base/config/config.h"
#include "proxy/core/ask.h"

/* Borrows the config's strings. */
struct rules *rules_new(const struct config *config, struct error *error);
void rules_free(struct rules *rules);

/* These two run on every request, and look only at the few rules that could matter. */
bool rules_forbid_caching(const struct rules *rules, struct span url);
/* Appends the key that the URL shares with others, if a rule gives one. */
void rules_shared_key(const struct rules *rules, struct span url, struct text *key);

struct freshness_rules rules_freshness(const struct rules *rules, struct span url);
enum leasing rules_leasing(const struct rules *rules, struct span url);
