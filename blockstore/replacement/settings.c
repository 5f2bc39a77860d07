#include "blockstore/replacement/settings.h"

#include "base/units.h"

const char *const file_type_names[PARTITION_COUNT] = {"other", "image", "text", "application"};
const char *const policy_names[POLICY_KINDS] = {"s3fifo", "lru", "lfu", "size"};

static bool find_name(struct span word, const char *const *names, size_t count, size_t *found)
{
    for (*found = 0; *found < count; ++*found)
        if (span_equal_nocase(span_trim(word), span_of(names[*found])))
            return true;
    return false;
}

static bool parse_kind(struct span word, enum policy_kind *kind, struct error *error)
{
    size_t found;
    if (!find_name(word, policy_names, POLICY_KINDS, &found))
        return fail(error, "\"%.*s\" is not s3fifo, lru, lfu or size", SPAN_ARGS(word));
    *kind = found;
    return true;
}

/* Takes the next TYPE=VALUE from a list. */
static bool take_pair(struct span *rest, size_t *type, struct span *value, struct error *error)
{
    struct span pair = span_trim(span_cut(rest, ','));
    *value = pair;
    if (find_name(span_cut(value, '='), file_type_names, PARTITION_COUNT, type))
        return true;
    return fail(error, "\"%.*s\" does not start with image=, text=, application= or other=",
                SPAN_ARGS(pair));
}

void replacement_use_policy(struct replacement_settings *settings, enum policy_kind policy)
{
    settings->policy = policy;
    for (size_t i = 0; i < PARTITION_COUNT; i++)
        settings->policies[i] = policy;
}

bool replacement_parse_policy(struct span text, struct replacement_settings *settings,
                              struct error *error)
{
    if (!parse_kind(span_cut(&text, ','), &settings->policy, error))
        return false;
    replacement_use_policy(settings, settings->policy);
    while (text.len > 0) {
        size_t type;
        struct span value;
        if (!take_pair(&text, &type, &value, error) ||
            !parse_kind(value, &settings->policies[type], error))
            return false;
    }
    return true;
}

bool replacement_parse_partition(struct span text, struct replacement_settings *settings,
                                 struct error *error)
{
    settings->partitioned = span_equal_nocase(text, SPAN("type"));
    return settings->partitioned || span_equal_nocase(text, SPAN("none")) ||
           fail(error, "\"%.*s\" is not none or type", SPAN_ARGS(text));
}

bool replacement_parse_shares(struct span text, struct replacement_settings *settings,
                              struct error *error)
{
    settings->learns =
        span_equal_nocase(text, SPAN("learnt")) || span_equal_nocase(text, SPAN("learned"));
    if (settings->learns)
        return true;
    double weights[PARTITION_COUNT] = {0};
    double total = 0;
    while (text.len > 0) {
        size_t type;
        struct span value;
        double weight;
        if (!take_pair(&text, &type, &value, error))
            return false;
        value.len -= span_ends_with(value, SPAN("%"));
        if (!real_parse(span_trim(value), &weight))
            return fail(error, "the share of %s is not a number", file_type_names[type]);
        weights[type] += weight;
        total += weight;
    }
    if (total == 0)
        return fail(error, "no type has a share");
    for (size_t i = 0; i < PARTITION_COUNT; i++)
        settings->shares[i] = weights[i] / total;
    return true;
}

bool replacement_configure(const struct config *config, struct replacement_settings *settings,
                           struct error *error)
{
    const struct {
        const char *key, *value;
        bool (*parse)(struct span text, struct replacement_settings *settings, struct error *error);
    } options[] = {
        {"store_policy", config->store_policy, replacement_parse_policy},
        {"store_partition", config->store_partition, replacement_parse_partition},
        {"store_shares", config->store_shares, replacement_parse_shares},
    };
    *settings = (struct replacement_settings){.learns = true, .lends = config->store_lending};
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        struct span value = span_of(options[i].value);
        if (value.len > 0 && !options[i].parse(value, settings, error))
            return fail(error, "%s: %s", options[i].key, error->text);
    }
    return true;
}
