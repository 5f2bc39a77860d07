#include "base/config/config.h"

#include "base/config/normalise.h"
#include "base/config/table.h"
#include "base/encoding.h"
#include "base/file.h"

#include <assert.h>
#include <confuse.h>
#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define LARGEST_FILE (4 * MIB)
#define MAX_WORKERS 256
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._:"

/* One value or list item, as libconfuse keeps it for us. */
struct setting {
    int line;
    char text[];
};

struct reader {
    const char *folder; /* where relative paths start; "" for the root */
    int line;           /* of the fault, or 0 */
    struct error *error;
};

static int keep_setting(cfg_t *scope, UNUSED cfg_opt_t *option, const char *text, void *result)
{
    size_t size = strlen(text) + 1;
    struct setting *setting = must_alloc(sizeof *setting + size);
    setting->line = scope->line;
    memcpy(setting->text, text, size);
    *(void **)result = setting;
    return 0;
}

static cfg_opt_t describe_option(const char *key)
{
    return (cfg_opt_t)CFG_PTR_LIST_CB(key, NULL, CFGF_NODEFAULT, keep_setting, free);
}

/* The first entry is the title. */
static cfg_opt_t *describe(const struct option_row *rows)
{
    struct any_list options = {0};
    *(cfg_opt_t *)any_list_add(&options, sizeof(cfg_opt_t)) = describe_option(TITLE_KEY);
    for (const struct option_row *row = rows; row->key; row++) {
        cfg_opt_t *option = any_list_add(&options, sizeof *option);
        *option = row->type
                      ? describe_option(row->key)
                      : (cfg_opt_t)CFG_SEC(row->key, describe(row->section_rows()), CFGF_MULTI);
    }
    any_list_add(&options, sizeof(cfg_opt_t));
    return options.items;
}

static cfg_t *new_parser(void)
{
    cfg_opt_t *options = describe(option_rows());
    cfg_t *parser = cfg_init(options, CFGF_NONE);
    for (cfg_opt_t *option = options; option->name; option++)
        free(option->subopts);
    free(options);
    return parser;
}

static void fill_default(const struct reader *reader, const struct option_row *row, void *field)
{
    struct span rest = span_of(row->fallback);
    do {
        struct span item = span_trim(span_cut(&rest, row->type->is_list ? ',' : '\0'));
        bool default_is_sound = option_field_add(row->type, field, item, reader->folder);
        assert(default_is_sound);
    } while (rest.len);
}

static bool refuse_value(const struct option_row *row, const char *text, struct error *error)
{
    if (!row->type->explain)
        return fail(error, "%s: \"%.200s\" is not %s", row->key, text, row->type->expected);
    row->type->explain(span_of(text), error);
    return fail(error, "%s: \"%.200s\": %s", row->key, text, error->text);
}

static bool fill_option(struct reader *reader, cfg_t *scope, const struct option_row *row,
                        void *field)
{
    unsigned count = cfg_size(scope, row->key);
    if (count == 0)
        fill_default(reader, row, field);
    for (unsigned i = 0; i < count; i++) {
        const struct setting *setting = cfg_getnptr(scope, row->key, i);
        reader->line = setting->line;
        if (!option_field_add(row->type, field, span_of(setting->text), reader->folder))
            return refuse_value(row, setting->text, reader->error);
    }
    return true;
}

static bool fill(struct reader *reader, cfg_t *scope, const struct option_row *rows, char *owner)
{
    for (const struct option_row *row = rows; row->key; row++) {
        if (row->type && !fill_option(reader, scope, row, owner + row->offset))
            return false;
        for (unsigned i = 0; !row->type && i < cfg_size(scope, row->key); i++) {
            cfg_t *section = cfg_getnsec(scope, row->key, i);
            const struct setting *title = cfg_getptr(section, TITLE_KEY);
            void *item = any_list_add(owner + row->offset, row->section_size);
            *(char **)item = must_strdup(title->text);
            if (!fill(reader, section, row->section_rows(), item))
                return false;
        }
    }
    return true;
}

static bool refuse(struct reader *reader, cfg_t *parser, const char *key, const char *reason)
{
    const struct setting *setting = cfg_getptr(parser, key);
    reader->line = setting ? setting->line : 0;
    return fail(reader->error, "%s %s", key, reason);
}

static bool fits_in_headers(const char *name)
{
    return !name[strspn(name, NAME_CHARACTERS)];
}

static bool check_wan_rate(struct reader *reader, cfg_t *parser,
                           const struct rate_schedule *schedule)
{
    size_t unused = rate_schedule_find_unused(schedule);
    for (unsigned i = 0; i < cfg_size(parser, "wan_rate"); i++) {
        const struct setting *setting = cfg_getnptr(parser, "wan_rate", i);
        if (!*setting->text || unused-- > 0)
            continue;
        reader->line = setting->line;
        return fail(reader->error,
                    "wan_rate: \"%.200s\" never applies, because other entries cover all its "
                    "times and come first; move it up or remove it",
                    setting->text);
    }
    return true;
}

static bool check(struct reader *reader, cfg_t *parser, const struct config *config)
{
    if (config->http_listen.count == 0)
        return refuse(reader, parser, "http_listen", "needs at least one address");
    if (!*config->state_dir)
        return refuse(reader, parser, "state_dir", "must name a folder");
    if (!fits_in_headers(config->name))
        return refuse(reader, parser, "name", "must be ASCII letters, digits and - . _ :");
    if (config->workers > MAX_WORKERS)
        return refuse(reader, parser, "workers", "must be 256 or fewer");
    return check_wan_rate(reader, parser, &config->wan_rate);
}

static void derive_defaults(struct config *config)
{
    if (!*config->name) {
        char host[HOST_NAME_MAX + 1] = "";
        gethostname(host, sizeof host - 1);
        free(config->name);
        config->name = must_format("%s:%u", *host && fits_in_headers(host) ? host : "spirula",
                                   address_port(&config->http_listen.items[0]));
    }
    if (config->store.count == 0)
        option_field_add(&type_paths, &config->store, SPAN("store"), config->state_dir);
}

static bool read_strict(struct reader *reader, const char *strict, struct config *config)
{
    static pthread_mutex_t lexer_lock = PTHREAD_MUTEX_INITIALIZER; /* libconfuse's is global */
    pthread_mutex_lock(&lexer_lock);
    cfg_t *parser = new_parser();
    bool read = cfg_parse_buf(parser, strict) == CFG_SUCCESS || fail(reader->error, "syntax error");
    reader->line = parser->line;
    read = read && fill(reader, parser, option_rows(), (char *)config) &&
           check(reader, parser, config);
    cfg_free(parser);
    pthread_mutex_unlock(&lexer_lock);
    return read;
}

static bool read_content(struct reader *reader, struct span content, struct config *config)
{
    struct text decoded = {0};
    struct text strict = {0};
    bool read = text_add_decoded(&decoded, content) ||
                fail(reader->error, "this is not text; save it as UTF-8");
    text_add_char(&decoded, '\0');
    read = read &&
           config_normalise(decoded.at, config->role, &strict, &reader->line, reader->error) &&
           read_strict(reader, strict.at, config);
    text_free(&strict);
    text_free(&decoded);
    return read;
}

static struct config *build(struct span content, const char *path, enum role role,
                            struct error *error)
{
    char *given_folder = path_folder(path);
    char folder[PATH_MAX];
    bool has_folder = realpath(given_folder, folder) ||
                      fail(error, "cannot find its folder: %s", strerror(errno));
    free(given_folder);

    struct reader reader = {.folder = has_folder && folder[1] ? folder : "", .error = error};
    struct config *config = must_zalloc(sizeof *config);
    config->role = role;
    if (has_folder && read_content(&reader, content, config)) {
        derive_defaults(config);
        return config;
    }
    if (reader.line)
        fail(error, "%s:%d: %s", path, reader.line, error->text);
    else
        fail(error, "%s: %s", path, error->text);
    config_free(config);
    return NULL;
}

struct config *config_load(const char *path, enum role role, struct error *error)
{
    struct text content = {0};
    if (!file_read(path, LARGEST_FILE, &content, error))
        return NULL;
    /* What a save to a full disk leaves. A reload must not take it to ask for the defaults. */
    if (content.len == 0)
        fail(error, "%s is empty; `spirula init` writes a config", path);
    struct config *config = content.len ? build(text_span(&content), path, role, error) : NULL;
    text_free(&content);
    return config;
}

struct config *config_parse(const char *text, enum role role, struct error *error)
{
    return build(span_of(text), "config", role, error);
}

static void free_fields(const struct option_row *rows, char *owner)
{
    for (const struct option_row *row = rows; row->key; row++) {
        if (row->type) {
            option_field_free(row->type, owner + row->offset);
            continue;
        }
        struct any_list sections = any_list_of(owner + row->offset);
        for (size_t i = 0; i < sections.count; i++) {
            void *section = (char *)sections.items + i * row->section_size;
            free(*(char **)section);
            free_fields(row->section_rows(), section);
        }
        free(sections.items);
    }
}

void config_free(struct config *config)
{
    if (config)
        free_fields(option_rows(), (char *)config);
    free(config);
}
