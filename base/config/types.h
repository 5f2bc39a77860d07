/* The types of option: how each is read and freed. */
#pragma once

#include "base/config/config.h"

/* What every list type and every list of sections looks like. */
struct any_list {
    void *items;
    size_t count;
};

struct option_type {
    const char *name;
    const char *expected; /* ends the sentence "VALUE is not ..." */
    bool is_list;
    bool is_text; /* an item is a `char *` of its own */
    bool is_path;
    size_t item_size;
    bool (*parse)(struct span text, void *item); /* unless it is text */
    bool (*equal)(const void *a, const void *b); /* NULL if the bytes tell */
    /* Optional, in place of `expected`: says what is wrong with text that `parse` refused. */
    void (*explain)(struct span text, struct error *error);
};

extern const struct option_type type_flag, type_number, type_real, type_size, type_duration,
    type_port, type_string, type_path, type_address, type_networks, type_strings, type_paths,
    type_addresses, type_ports, type_rates;

/* Sets a zeroed field, or adds one item to a list. A relative path starts at `folder`. */
bool option_field_add(const struct option_type *type, void *field, struct span text,
                      const char *folder);
void option_field_copy(const struct option_type *type, void *field, const void *original);
bool option_fields_equal(const struct option_type *type, const void *a, const void *b);
void option_field_free(const struct option_type *type, void *field);
void *any_list_add(void *list, size_t item_size); /* returns the new item, zeroed */
struct any_list any_list_of(const void *list);
