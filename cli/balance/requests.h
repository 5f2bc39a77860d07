/* The requests of an access log that a site would route, held in memory. */
#pragma once

#include "base/error.h"
#include "base/span.h"

struct logged_url {
    struct span text;
    uint64_t id;
    uint8_t bucket;
};

struct logged_requests {
    struct logged_url *urls;
    size_t url_count;
    struct logged_request {
        size_t url;
        int64_t wall_ms;
    } * items;
    size_t count;
    uint64_t unreadable_lines;
    uint64_t unrouted_lines;     /* tunnels, and what is no http or https URL */
    size_t urls_without_address; /* their bucket is a hash of the host's name */
};

/* Fills a zeroed `requests`, which is to be freed whatever the result. */
bool logged_requests_read(struct logged_requests *requests, const char *path, struct error *error);
void logged_requests_free(struct logged_requests *requests);
