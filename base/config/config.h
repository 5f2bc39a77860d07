/* A node's settings, one field for each row of the option table. Read-only once loaded. */
#pragma once

#include "base/address.h"
#include "base/error.h"
#include "base/rate_schedule.h"
#include "base/text.h"

enum role {
    ROLE_CHILD = 1,
    ROLE_PARENT = 2,
    ROLE_ANY = ROLE_CHILD | ROLE_PARENT,
};

typedef bool option_flag;
typedef uint64_t option_number;
typedef double option_real;
typedef uint64_t option_size;    /* bytes */
typedef int64_t option_duration; /* milliseconds */
typedef uint16_t option_port;
typedef char *option_string; /* never NULL */
typedef char *option_path;   /* "" or absolute: a relative one starts at the config's folder */
typedef struct address option_address; /* AF_UNSPEC when empty */
typedef struct network_list option_networks;
typedef struct rate_schedule option_rates;
typedef struct string_list {
    char **items;
    size_t count;
} option_strings, option_paths;
typedef struct address_list {
    struct address *items;
    size_t count;
} option_addresses;
typedef struct port_list {
    struct port_range {
        uint16_t first, last;
    } * items;
    size_t count;
} option_ports;

#define OPTION(roles, when, type, key, fallback, help) option_##type key;
#define SECTION(roles, key, field, help)                                                           \
    struct {                                                                                       \
        struct key##_config *items;                                                                \
        size_t count;                                                                              \
    } field;
/* Each section is a `struct KEY_config`: its title, then its options. */
#define SECTION_BEGIN(key)                                                                         \
    struct key##_config {                                                                          \
        char *title;
#define SECTION_END                                                                                \
    }                                                                                              \
    ;

#include "base/config/options/sections.def"

struct config {
    enum role role;
#include "base/config/options.def"
};

#undef SECTION_END
#undef SECTION_BEGIN
#undef SECTION
#undef OPTION

/* An error names the file, the line and the cause. `name` and `store` come back filled in.
 * With ROLE_ANY, the file may be either daemon's. */
struct config *config_load(const char *path, enum role role, struct error *error);
/* The same from memory, with relative paths starting at the working directory. */
struct config *config_parse(const char *text, enum role role, struct error *error);
/* Gives `config` the running value of each option that needs a restart. The keys of those that
 * differed are added to `kept`, with commas between. */
void config_keep_fixed(struct config *config, const struct config *running, struct text *kept);
/* Whether two configs agree on an option or a kind of section. */
bool config_agrees(const struct config *a, const struct config *b, const char *key);
/* For one section of the kind that `key` names, such as a `struct parent_config`. */
bool config_sections_agree(const char *key, const void *a, const void *b);
void config_section_copy(const char *key, void *copy, const void *section);
void config_section_free(const char *key, void *copy);
void config_free(struct config *config);
/* The roles that take `key`, or 0 if there is no such option. */
enum role config_key_roles(const char *key);
