/* The option table, for people. */
#pragma once

#include "base/config/config.h"

#include <stdio.h>

/* Markdown: one table of options, then a heading and a table for each section. */
void config_print_reference(FILE *out);
/* One role's options with their defaults, as plain text for --help. */
void config_print_help(FILE *out, enum role role);
