/* Whether this network namespace's TCP suits a long link. See deploy/sysctl.conf. */
#pragma once

#include "base/address.h"
#include "base/error.h"

#define TCP_SETTINGS_FOLDER "/proc/sys/net/ipv4"

struct tcp_warnings {
    size_t count;
    struct error items[2]; /* each ends with its remedy */
};

/* Blocks. Finds nothing for a portal on loopback, nor in a setting that cannot be read. */
struct tcp_warnings tcp_check(const char *settings_folder, const struct address *portal);
/* The same for a child, which is at the receiving end. */
struct tcp_warnings tcp_check_receiver(const char *settings_folder, const struct address *listen);

/* What a new socket starts with, in bytes. */
struct tcp_send_limits {
    uint64_t initial_buffer; /* 0 if it cannot be read */
    uint64_t unsent;         /* tcp_notsent_lowat; no limit if it cannot be read */
};

struct tcp_send_limits tcp_send_limits(const char *settings_folder); /* blocks */
