#include "cli/prefetch/run.h"

#include "base/clock.h"
#include "base/printable.h"
#include "base/units.h"
#include "cli/common/progress.h"
#include "proxy/upstream/upstreams.h"

#include <stdio.h>
#include <stdlib.h>

#define TICK_MS 100
#define LONGEST_QUOTE 300

struct slot {
    struct load load;
    struct span entry;
    size_t line;
};

struct run {
    const struct prefetch_plan *plan;
    struct url_list *list;
    struct loop *loop;
    struct load_route route;
    struct slot slots[MAX_PARALLEL];
    size_t tally[VERDICT_COUNT];
    size_t done_count, varying_count, unproven_count;
    int64_t started_ms;
    struct error abandoned; /* why, or empty */
};

static void print_problem(const struct run *run, const struct slot *slot)
{
    struct text line = {0};
    text_add_printable(&line, (struct span){slot->entry.at, MIN(slot->entry.len, LONGEST_QUOTE)});
    text_format(&line,
                " %s: ", slot->load.verdict == VERDICT_FAILED ? "failed" : "is not cacheable");
    text_add_printable(&line, span_of(slot->load.cause.text));
    progress_clear();
    fprintf(stderr, "%s:%zu: %.*s\n", run->list->name, slot->line, SPAN_ARGS(text_span(&line)));
    text_free(&line);
}

static void record(struct run *run, const struct slot *slot)
{
    const struct load *load = &slot->load;
    run->tally[load->verdict]++;
    run->done_count++;
    if (load->verdict == VERDICT_LOADED || load->verdict == VERDICT_CACHED) {
        run->varying_count += load->varies;
        run->unproven_count += !run->route.mirrors && url_split(text_span(&load->url)).secure;
    } else {
        print_problem(run, slot);
    }
    if (run->done_count == run->list->count)
        loop_stop(run->loop);
}

static void fill_slot(struct run *run, struct slot *slot)
{
    struct load *load = &slot->load;
    while (url_list_take(run->list, &slot->entry)) {
        slot->line = run->list->line;
        load->url.len = 0;
        load->verdict = VERDICT_FAILED;
        if (url_from_entry(slot->entry, &load->url, &load->cause) && load_start(load))
            return;
        record(run, slot);
    }
}

static void on_done(struct load *load)
{
    struct run *run = CONTAINER_OF(load->route, struct run, route);
    struct slot *slot = CONTAINER_OF(load, struct slot, load);
    if (load->node_is_unreachable) {
        fail(&run->abandoned, "cannot reach the node at %s; is it running?", load->cause.text);
        loop_stop(run->loop);
        return;
    }
    record(run, slot);
    fill_slot(run, slot);
}

static double elapsed_s(const struct run *run)
{
    return (double)MAX(clock_steady_ms() - run->started_ms, 1) / 1000;
}

static void show_progress(const struct run *run)
{
    double done = (double)run->done_count;
    for (size_t i = 0; i < run->plan->parallel; i++) {
        const struct load *load = &run->slots[i].load;
        if (load->exchange && load->length && load->length != LENGTH_UNKNOWN)
            done += (double)load->received / (double)load->length;
    }
    char bytes[SIZE_TEXT_SIZE], rate[SIZE_TEXT_SIZE];
    char *caption =
        must_format("%zu of %zu  %s  %s/s", run->done_count, run->list->count,
                    size_format(run->route.bytes, bytes),
                    size_format((uint64_t)((double)run->route.bytes / elapsed_s(run)), rate));
    progress_show_bar(done / (double)run->list->count, caption);
    free(caption);
}

/* Each gets its turn to be first, or one load could take every allowance. */
static void resume_loads(struct run *run)
{
    size_t first = (size_t)(clock_steady_ms() / TICK_MS);
    for (size_t i = 0; i < run->plan->parallel; i++) {
        struct exchange *exchange = run->slots[(first + i) % run->plan->parallel].load.exchange;
        if (exchange)
            exchange_resume(exchange);
    }
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct run *run = context;
    uint64_t rate = run->plan->bytes_per_s;
    run->route.allowance = rate ? MAX(rate / (1000 / TICK_MS), 1) : UINT64_MAX;
    resume_loads(run);
    show_progress(run);
}

static void print_summary(const struct run *run)
{
    char bytes[SIZE_TEXT_SIZE];
    printf("%zu loaded, %zu already cached, %zu not cacheable, %zu failed; %s in %.1f s\n",
           run->tally[VERDICT_LOADED], run->tally[VERDICT_CACHED], run->tally[VERDICT_UNCACHEABLE],
           run->tally[VERDICT_FAILED], size_format(run->route.bytes, bytes), elapsed_s(run));
    if (run->varying_count)
        printf("%zu with Vary: those are hits only for clients that send the same fields. "
               "See --header.\n",
               run->varying_count);
    if (run->unproven_count)
        printf("%zu with https: those are hits only through a mirror site. --config checks for "
               "one.\n",
               run->unproven_count);
    fflush(stdout);
}

static void work(struct run *run)
{
    struct event *ticker = event_new(loop_base(run->loop), -1, EV_PERSIST, on_tick, run);
    timer_start(ticker, TICK_MS);
    on_tick(-1, 0, run);
    for (size_t i = 0; i < run->plan->parallel; i++) {
        run->slots[i].load.route = &run->route;
        fill_slot(run, &run->slots[i]);
    }
    loop_run(run->loop);
    progress_clear();
    for (size_t i = 0; i < run->plan->parallel; i++)
        load_release(&run->slots[i].load);
    event_free(ticker);
}

bool prefetch_run(const struct prefetch_plan *plan, struct url_list *list, struct error *error)
{
    struct run run = {.plan = plan,
                      .list = list,
                      .loop = loop_new("prefetch"),
                      .route = plan->route,
                      .started_ms = clock_steady_ms()};
    run.route.upstreams = upstreams_new(run.loop, plan->config, NULL);
    run.route.on_done = on_done;
    work(&run);
    upstreams_free(run.route.upstreams);
    loop_free(run.loop);
    if (run.done_count)
        print_summary(&run);
    if (*run.abandoned.text)
        return fail(error, "%s", run.abandoned.text);
    size_t missing = run.tally[VERDICT_UNCACHEABLE] + run.tally[VERDICT_FAILED];
    return !missing || fail(error, "%zu of %zu are not in the cache", missing, list->count);
}
