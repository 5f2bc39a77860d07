/* The checks that parents and siblings share. */
#pragma once

#include "base/net/resolver.h"
#include "cli/check/checker.h"
#include "proxy/upstream/exchange.h"

#define OPEN_THE_PORT "Start it, open the port in any firewall, or correct "

/* Each reports its finding under `kind`, which is "parent" or "sibling". */
bool check_name(struct checker *checker, const char *kind, const char *host,
                struct resolution *resolution);
void check_proxy(struct checker *checker, const char *kind, struct hop hop);
