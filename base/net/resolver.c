#include "base/net/resolver.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/net/dns_query.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/queue.h>

#define CACHE_SLOTS 512
#define MAX_QUESTIONS 1024
#define LONGEST_NAME 254
#define LONGEST_TTL_S 300
#define LARGEST_HOSTS_FILE (4 * MIB)

struct lookup {
    LIST_ENTRY(lookup) link;
    bool is_waiting;        /* on a question's list */
    struct event *delivery; /* a timer, so that `done` runs from the loop */
    uint16_t port;
    resolver_done *done;
    void *context;
    struct resolution resolution;
};

/* A name that has been put to the name servers. It outlives cancelled lookups, to fill the cache.
 */
struct question {
    LIST_ENTRY(question) link;
    struct resolver *resolver;
    char *host;
    struct dns_query *query;
    LIST_HEAD(, lookup) lookups;
};

struct answer {
    char *host;
    int64_t expires_ms;
    struct resolution resolution;
};

struct resolver {
    struct loop *loop;
    struct evdns_base *dns;
    struct text hosts_file;
    LIST_HEAD(, question) questions;
    size_t question_count;
    struct answer cache[CACHE_SLOTS]; /* a new answer replaces the one in its slot */
};

struct resolver *resolver_new(struct loop *loop, const struct config *config)
{
    struct resolver *resolver = must_zalloc(sizeof *resolver);
    resolver->loop = loop;
    resolver->dns = dns_client_new(loop, &config->dns_servers);
    struct error ignored; /* a host may well have no such file */
    file_read("/etc/hosts", LARGEST_HOSTS_FILE, &resolver->hosts_file, &ignored);
    for (size_t i = 0; i < resolver->hosts_file.len; i++)
        if (resolver->hosts_file.at[i] == '\t' || resolver->hosts_file.at[i] == '\r')
            resolver->hosts_file.at[i] = ' ';
    return resolver;
}

static void question_free(struct question *question)
{
    assert(LIST_EMPTY(&question->lookups));
    LIST_REMOVE(question, link);
    question->resolver->question_count--;
    dns_query_free(question->query);
    free(question->host);
    free(question);
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    struct question *next;
    for (struct question *question = LIST_FIRST(&resolver->questions); question; question = next) {
        next = LIST_NEXT(question, link);
        question_free(question);
    }
    dns_client_free(resolver->dns);
    for (size_t i = 0; i < CACHE_SLOTS; i++)
        free(resolver->cache[i].host);
    text_free(&resolver->hosts_file);
    free(resolver);
}

static struct answer *cache_slot(struct resolver *resolver, const char *host)
{
    return &resolver->cache[span_hash(span_of(host)) % CACHE_SLOTS];
}

static void remember(struct resolver *resolver, const char *host,
                     const struct resolution *resolution, int ttl_s)
{
    struct answer *slot = cache_slot(resolver, host);
    free(slot->host);
    *slot =
        (struct answer){must_strdup(host),
                        clock_steady_ms() + (int64_t)MIN(ttl_s, LONGEST_TTL_S) * 1000, *resolution};
}

static bool recall(struct resolver *resolver, const char *host, struct resolution *resolution)
{
    const struct answer *slot = cache_slot(resolver, host);
    if (!slot->host || strcmp(slot->host, host) != 0 || clock_steady_ms() >= slot->expires_ms)
        return false;
    *resolution = slot->resolution;
    return true;
}

static bool find_in_hosts_file(struct resolver *resolver, const char *host,
                               struct resolution *found)
{
    struct span wanted = span_of(host);
    struct span lines = text_span(&resolver->hosts_file);
    while (lines.len && found->count < RESOLVER_MAX_ADDRESSES) {
        struct span line = span_cut(&lines, '\n');
        struct span names = span_trim(span_cut(&line, '#'));
        struct span ip = span_cut(&names, ' ');
        bool named = false;
        while (names.len && !named)
            named = span_equal_nocase(span_cut(&names, ' '), wanted);
        if (named && address_from_ip(ip, 0, &found->addresses[found->count]))
            found->count++;
    }
    if (found->count)
        remember(resolver, host, found, LONGEST_TTL_S);
    return found->count > 0;
}

static void stop_waiting(struct lookup *lookup)
{
    if (lookup->is_waiting)
        LIST_REMOVE(lookup, link);
    lookup->is_waiting = false;
}

static void on_answer(void *context, const struct resolution *resolution, int ttl_s)
{
    struct question *question = context;
    if (!resolution->failure)
        remember(question->resolver, question->host, resolution, ttl_s);
    for (struct lookup *lookup; (lookup = LIST_FIRST(&question->lookups));) {
        stop_waiting(lookup);
        lookup->resolution = *resolution;
        timer_start(lookup->delivery, 0);
    }
    question_free(question);
}

/* NULL if there are too many. */
static struct question *ask(struct resolver *resolver, const char *host)
{
    struct question *question;
    LIST_FOREACH (question, &resolver->questions, link)
        if (strcmp(question->host, host) == 0)
            return question;
    if (resolver->question_count == MAX_QUESTIONS)
        return NULL;
    question = must_zalloc(sizeof *question);
    question->resolver = resolver;
    question->host = must_strdup(host);
    question->query = dns_query_new(resolver->loop, resolver->dns, host, on_answer, question);
    LIST_INSERT_HEAD(&resolver->questions, question, link);
    resolver->question_count++;
    return question;
}

static bool resolve_locally(struct resolver *resolver, const char *host,
                            struct resolution *resolution)
{
    struct span name = span_of(host);
    if (address_from_ip(name, 0, &resolution->addresses[0]))
        resolution->count = 1;
    else if (name.len == 0 || name.len > LONGEST_NAME || span_contains(name, SPAN("..")))
        resolution->failure = "not a valid host name";
    else
        return recall(resolver, host, resolution) || find_in_hosts_file(resolver, host, resolution);
    return true;
}

static void deliver(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct lookup *lookup = argument;
    for (size_t i = 0; i < lookup->resolution.count; i++)
        address_set_port(&lookup->resolution.addresses[i], lookup->port);
    lookup->done(lookup->context, &lookup->resolution);
    lookup_cancel(lookup);
}

struct lookup *resolver_lookup(struct resolver *resolver, const char *host, uint16_t port,
                               resolver_done *done, void *context)
{
    struct lookup *lookup = must_alloc(sizeof *lookup);
    *lookup = (struct lookup){.port = port, .done = done, .context = context};
    lookup->delivery = evtimer_new(loop_base(resolver->loop), deliver, lookup);
    if (!resolve_locally(resolver, host, &lookup->resolution)) {
        struct question *question = ask(resolver, host);
        if (question) {
            LIST_INSERT_HEAD(&question->lookups, lookup, link);
            lookup->is_waiting = true;
            return lookup;
        }
        lookup->resolution.failure = "too many names are being looked up";
    }
    timer_start(lookup->delivery, 0);
    return lookup;
}

void lookup_cancel(struct lookup *lookup)
{
    stop_waiting(lookup);
    event_free(lookup->delivery);
    free(lookup);
}
