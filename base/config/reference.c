#include "base/config/reference.h"

#include "base/config/table.h"

#define HELP_WIDTH 80
#define INDENT 4

static const char *change_name(const struct option_row *row)
{
    return row->change == CHANGE_ON_RELOAD ? "reload" : "restart";
}

static void print_table(FILE *out, const struct option_row *rows)
{
    fputs("| Option | Role | Type | Default | Changes on | Meaning |\n|---|---|---|---|---|---|\n",
          out);
    for (const struct option_row *row = rows; row->key; row++) {
        if (!row->type)
            continue;
        const char *quote = *row->fallback ? "`" : "";
        fprintf(out, "| `%s` | %s | %s | %s%s%s | %s | %s |\n", row->key, role_name(row->roles),
                row->type->name, quote, row->fallback, quote, change_name(row), row->help);
    }
}

void config_print_reference(FILE *out)
{
    fputs("# Options\n\n"
          "These are all the keys of a config file. [The config file](config.md) explains the\n"
          "syntax and the types, and has complete examples.\n\n"
          "*Role* says whether an option is for a child, a parent or both. *Changes on* says\n"
          "whether a new value takes effect on a reload or needs a restart. The options of the\n"
          "`mirror`, `rule`, `parent` and `sibling` sections follow the main table.\n\n"
          "`spirula reference options` prints this page.\n\n",
          out);
    print_table(out, option_rows());
    for (const struct option_row *row = option_rows(); row->key; row++) {
        if (row->type)
            continue;
        fprintf(out, "\n## `%s \"TITLE\" { ... }`\n\n%s\n\n", row->key, row->help);
        print_table(out, row->section_rows());
    }
}

static void print_wrapped(FILE *out, const char *paragraph, int indent)
{
    struct span rest = span_of(paragraph);
    while (rest.len) {
        struct span line = span_cut(&rest, ' ');
        while (rest.len && indent + line.len + 1 + strcspn(rest.at, " ") <= HELP_WIDTH)
            line.len += 1 + span_cut(&rest, ' ').len;
        fprintf(out, "%*s%.*s\n", indent, "", SPAN_ARGS(line));
    }
}

static void print_option_help(FILE *out, const struct option_row *row, int indent)
{
    fprintf(out, "%*s%s = %s  (%s)\n", indent, "", row->key,
            *row->fallback ? row->fallback : "\"\"", row->type->name);
    print_wrapped(out, row->help, indent + INDENT);
}

static void print_section_help(FILE *out, const struct option_row *section)
{
    fprintf(out, "%s \"TITLE\" {\n", section->key);
    print_wrapped(out, section->help, INDENT);
    for (const struct option_row *row = section->section_rows(); row->key; row++)
        print_option_help(out, row, INDENT);
    fputs("}\n", out);
}

void config_print_help(FILE *out, enum role role)
{
    for (const struct option_row *row = option_rows(); row->key; row++) {
        if (!(row->roles & role))
            continue;
        if (row->type)
            print_option_help(out, row, 0);
        else
            print_section_help(out, row);
    }
}
