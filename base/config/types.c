#include "base/config/types.h"

#include "base/units.h"

#include <stdlib.h>

static bool parse_flag(struct span text, void *item)
{
    return flag_parse(text, item);
}

static bool parse_number(struct span text, void *item)
{
    return span_to_number(text, item);
}

static bool parse_real(struct span text, void *item)
{
    return real_parse(text, item);
}

static bool parse_size(struct span text, void *item)
{
    return size_parse(text, item);
}

static bool parse_duration(struct span text, void *item)
{
    return duration_parse(text, item);
}

static bool parse_port(struct span text, void *item)
{
    uint64_t number;
    if (!span_to_number(span_trim(text), &number) || number > UINT16_MAX)
        return false;
    *(uint16_t *)item = (uint16_t)number;
    return true;
}

static bool parse_port_range(struct span text, void *item)
{
    struct port_range *range = item;
    struct span last = text;
    struct span first = span_cut(&last, '-');
    return parse_port(first, &range->first) &&
           parse_port(first.len < text.len ? last : first, &range->last) &&
           range->first <= range->last;
}

static bool parse_address(struct span text, void *item)
{
    return text.len == 0 || address_parse(text, item);
}

static bool parse_network(struct span text, void *item)
{
    return network_parse(text, item);
}

static bool parse_rate_period(struct span text, void *item)
{
    struct error unused;
    return rate_period_parse(text, item, &unused);
}

static void explain_rate_period(struct span text, struct error *error)
{
    struct rate_period unused;
    rate_period_parse(span_trim(text), &unused, error);
}

static bool same_address(const void *a, const void *b)
{
    const struct address *first = a, *second = b;
    return first->any.sa_family == second->any.sa_family &&
           (first->any.sa_family == AF_UNSPEC || address_equal(first, second));
}

static bool same_network(const void *a, const void *b)
{
    const struct network *first = a, *second = b;
    return first->prefix_bits == second->prefix_bits &&
           address_same_ip(&first->address, &second->address);
}

#define AN_ADDRESS "an IP address and port, such as 192.0.2.1:3128 or [::1]:3128"
#define TYPE(type, item, ...)                                                                      \
    const struct option_type type_##type = {.name = #type, .item_size = sizeof(item), __VA_ARGS__}

TYPE(flag, option_flag, .parse = parse_flag, .expected = "yes or no");
TYPE(number, option_number, .parse = parse_number, .expected = "a whole number, 0 or more");
TYPE(real, option_real, .parse = parse_real, .expected = "a number such as 0.5");
TYPE(size, option_size, .parse = parse_size, .expected = "a size such as 512K, 256M or 10G");
TYPE(duration, option_duration, .parse = parse_duration,
     .expected = "a duration with a unit, such as 250ms, 30s, 5m, 2h or 1d");
TYPE(port, option_port, .parse = parse_port, .expected = "a port, up to 65535");
TYPE(address, option_address, .parse = parse_address, .equal = same_address,
     .expected = AN_ADDRESS);
TYPE(string, char *, .is_text = true);
TYPE(path, char *, .is_text = true, .is_path = true);
TYPE(strings, char *, .is_list = true, .is_text = true);
TYPE(paths, char *, .is_list = true, .is_text = true, .is_path = true);
TYPE(addresses, struct address, .is_list = true, .parse = parse_address, .equal = same_address,
     .expected = AN_ADDRESS);
TYPE(networks, struct network, .is_list = true, .parse = parse_network, .equal = same_network,
     .expected = "an IP address or a network, such as 10.0.0.0/8");
TYPE(ports, struct port_range, .is_list = true, .parse = parse_port_range,
     .expected = "a port or a range of them, such as 443 or 1024-65535");
TYPE(rates, struct rate_period, .is_list = true, .parse = parse_rate_period,
     .explain = explain_rate_period,
     .expected = "a rate such as 20Mbit, 2.5MB/s or unlimited, after optional days and hours");

/* Lists are copied rather than cast, as each has a struct type of its own. */
struct any_list any_list_of(const void *list)
{
    struct any_list copy;
    memcpy(&copy, list, sizeof copy);
    return copy;
}

void *any_list_add(void *list, size_t item_size)
{
    struct any_list grown = any_list_of(list);
    grown.items = must_realloc(grown.items, ++grown.count * item_size);
    memcpy(list, &grown, sizeof grown);
    return memset((char *)grown.items + (grown.count - 1) * item_size, 0, item_size);
}

bool option_field_add(const struct option_type *type, void *field, struct span text,
                      const char *folder)
{
    if (type->is_list && text.len == 0)
        return true;
    void *item = type->is_list ? any_list_add(field, type->item_size) : field;
    if (!type->is_text)
        return type->parse(span_trim(text), item);
    bool is_relative = type->is_path && text.len && text.at[0] != '/';
    *(char **)item = is_relative ? must_format("%s/%.*s", folder, SPAN_ARGS(text)) : span_dup(text);
    return true;
}

/* A field that is no list counts as a list of one. */
static struct any_list items_of(const struct option_type *type, const void *field)
{
    return type->is_list ? any_list_of(field) : (struct any_list){(void *)field, 1};
}

void option_field_copy(const struct option_type *type, void *field, const void *original)
{
    struct any_list list = items_of(type, original);
    if (type->is_list)
        memset(field, 0, sizeof list);
    for (size_t i = 0; i < list.count; i++) {
        void *item = type->is_list ? any_list_add(field, type->item_size) : field;
        memcpy(item, (char *)list.items + i * type->item_size, type->item_size);
        if (type->is_text)
            *(char **)item = must_strdup(*(char **)item);
    }
}

static bool items_equal(const struct option_type *type, const void *a, const void *b)
{
    if (type->is_text)
        return strcmp(*(char *const *)a, *(char *const *)b) == 0;
    return type->equal ? type->equal(a, b) : memcmp(a, b, type->item_size) == 0;
}

bool option_fields_equal(const struct option_type *type, const void *a, const void *b)
{
    struct any_list first = items_of(type, a), second = items_of(type, b);
    bool equal = first.count == second.count;
    for (size_t at = 0; equal && at < first.count * type->item_size; at += type->item_size)
        equal = items_equal(type, (char *)first.items + at, (char *)second.items + at);
    return equal;
}

void option_field_free(const struct option_type *type, void *field)
{
    struct any_list list = items_of(type, field);
    for (size_t i = 0; type->is_text && i < list.count; i++)
        free(((char **)list.items)[i]);
    if (type->is_list)
        free(list.items);
}
