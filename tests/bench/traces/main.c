/* read-ahead-traces: what read-ahead would save and cost on access logs. One JSON line for each. */
#include "simulation.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

static bool feed(const char *path, struct simulation *simulation,
                 void (*take)(struct simulation *, const struct log_line *), struct error *error)
{
    struct log_reader *reader = log_reader_open(path, error);
    if (!reader)
        return false;
    for (struct log_line line; log_reader_next(reader, &line);)
        if (line.status == 200 && span_equal(line.method, SPAN("GET")))
            take(simulation, &line);
    return log_reader_close(reader, error);
}

static double ratio(uint64_t part, uint64_t whole)
{
    return whole ? (double)part / (double)whole : 0;
}

static void print(const char *path, const struct totals *totals)
{
    uint64_t record_bytes = totals->miss_bytes + totals->ahead_bytes - totals->used_bytes;
    json_t *line =
        json_pack("{s:o?, s:I, s:I, s:f, s:f, s:f, s:f, s:I}", "log", json_string(path), "requests",
                  (json_int_t)totals->requests, "referred", (json_int_t)totals->referred, "waits",
                  ratio(totals->misses - totals->waits_saved, totals->misses), "bytes",
                  ratio(record_bytes + totals->talk_bytes, totals->miss_bytes), "record_bytes",
                  ratio(record_bytes, totals->miss_bytes), "used",
                  ratio(totals->used_bytes, totals->ahead_bytes), "peak_buffer_bytes",
                  (json_int_t)totals->peak_buffer_bytes);
    json_dumpf(line, stdout, JSON_REAL_PRECISION(4));
    putchar('\n');
    json_decref(line);
}

static bool simulate(const char *path, struct error *error)
{
    struct simulation *simulation = simulation_new();
    bool read = feed(path, simulation, simulation_survey, error) &&
                feed(path, simulation, simulation_replay, error);
    struct totals totals = simulation_end(simulation);
    if (!read)
        return false;
    if (!totals.requests)
        return fail(error, "%s: has no successful GET, or cannot be read twice", path);
    print(path, &totals);
    return true;
}

int main(int argc, char **argv)
{
    if (argc < 2 || argv[1][0] == '-') {
        (void)fputs("Usage: read-ahead-traces LOG...\n", stderr);
        return 2;
    }
    for (int i = 1; i < argc; i++) {
        struct error error;
        if (!simulate(argv[i], &error)) {
            (void)fprintf(stderr, "read-ahead-traces: %s\n", error.text);
            return EXIT_FAILURE;
        }
    }
    return EXIT_SUCCESS;
}
