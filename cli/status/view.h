#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Lays out an overview (proxy/status/overview.h) on standard output. */
void status_view_print(const json_t *overview, bool in_colour);
