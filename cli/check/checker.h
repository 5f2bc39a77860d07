/* One run of `spirula check`: its findings, and its waits for answers. */
#pragma once

#include "base/config/config.h"
#include "base/loop.h"
#include "base/secret.h"

struct checker {
    const struct config *config;
    int64_t timeout_ms;
    struct loop *loop;
    struct upstreams *upstreams;
    bool has_secret;
    struct secret secret;
    unsigned failures;
    bool node_lacks_root; /* whoever runs the check; check_files finds that out */
};

/* Each prints one line. A failure or a warning ends with how to mend it. */
PRINTF_LIKE(1) void report_ok(const char *format, ...);
PRINTF_LIKE(1) void report_warning(const char *format, ...);
PRINTF_LIKE(2) void report_failure(struct checker *checker, const char *format, ...);

/* A question that is out. Give it the checker, and zero the rest. */
struct probe {
    struct checker *checker;
    bool ended, succeeded;
    struct error cause;
};

/* From the checker's loop. `cause` is NULL for success. Only the first call counts. */
void probe_end(struct probe *probe, const char *cause);
/* Runs the loop until the probe ends or the time is up. Returns whether it succeeded. */
bool probe_await(struct probe *probe);

/* The checks, in the order in which they run. */
bool check_settings(const struct config *config, struct error *error);
void check_files(struct checker *checker, const char *config_path); /* also loads the secret */
void check_host(struct checker *checker);
void check_parents(struct checker *checker);
void check_siblings(struct checker *checker);
