#include "cli/replay/report.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

/* Scores are the mean of the two ratios. A smaller gain than these is not worth having. */
#define GAIN_WORTH_MORE_SPACE 0.01
#define GAIN_WORTH_A_SETTING 0.005

static bool is_default(const struct replay_trial *trial)
{
    return trial->settings.policy == POLICY_S3FIFO && !trial->settings.partitioned;
}

static const struct replay_trial *recommend(const struct replay_trial *trials, size_t count)
{
    const struct replay_trial *best = trials;
    double best_score = -1;
    for (const struct replay_trial *trial = trials; trial < trials + count; trial++) {
        double score = (trial->ratios.requests + trial->ratios.bytes) / 2 +
                       (is_default(trial) ? GAIN_WORTH_A_SETTING : 0);
        if (score > best_score + (trial->size > best->size ? GAIN_WORTH_MORE_SPACE : 0)) {
            best = trial;
            best_score = score;
        }
    }
    return best;
}

static const char *partition_name(const struct replay_trial *trial)
{
    return trial->settings.partitioned ? "type" : "none";
}

static void print_recommendation(const struct replay_trial *best)
{
    const struct replacement_settings *settings = &best->settings;
    printf("\nRecommended, for the mean of both ratios, with room for %" PRIu64 " bytes:\n"
           "  store_policy = \"%s",
           best->size, policy_names[settings->policy]);
    for (size_t i = 0; settings->partitioned && i < PARTITION_COUNT; i++)
        if (settings->policies[i] != settings->policy)
            printf(", %s=%s", file_type_names[i], policy_names[settings->policies[i]]);
    printf("\"\n  store_partition = \"%s\"\n", partition_name(best));
    if (!settings->partitioned)
        return;
    printf("  store_lending = \"%s\"\n  store_shares = \"%s", settings->lends ? "yes" : "no",
           settings->learns ? "learnt" : "");
    for (size_t i = 0; !settings->learns && i < PARTITION_COUNT; i++)
        printf("%s%s=%.1f", i ? ", " : "", file_type_names[i], 100 * settings->shares[i]);
    puts("\"");
}

void report_as_table(const struct trace *trace, const struct replay_trial *trials, size_t count)
{
    printf("%" PRIu64 " requests for %" PRIu64 " objects of %" PRIu64
           " bytes in all. Left out: %" PRIu64
           " lines that are no GET with status 200, and %" PRIu64 " unreadable.\n\n",
           trace->request_count, trace->object_count, trace->distinct_bytes, trace->ignored_lines,
           trace->unreadable.count);
    printf("%15s  %-6s  %-9s  %9s  %14s\n", "Size", "Policy", "Partition", "Hit ratio",
           "Byte hit ratio");
    for (const struct replay_trial *trial = trials; trial < trials + count; trial++)
        printf("%15" PRIu64 "  %-6s  %-9s  %8.2f%%  %13.2f%%\n", trial->size,
               policy_names[trial->settings.policy], partition_name(trial),
               100 * trial->ratios.requests, 100 * trial->ratios.bytes);
    struct hit_ratios ceiling = trace_ceiling(trace);
    printf("%15s  %17s  %8.2f%%  %13.2f%%\n", "unlimited", "", 100 * ceiling.requests,
           100 * ceiling.bytes);
    if (count > 1)
        print_recommendation(recommend(trials, count));
}

static json_t *trial_to_json(const struct replay_trial *trial)
{
    const struct replacement_settings *settings = &trial->settings;
    json_t *json =
        json_pack("{sI ss ss sf sf}", "size", (json_int_t)trial->size, "policy",
                  policy_names[settings->policy], "partition", partition_name(trial), "hit_ratio",
                  trial->ratios.requests, "byte_hit_ratio", trial->ratios.bytes);
    if (settings->partitioned) {
        json_t *shares = settings->learns ? json_string("learnt") : json_object();
        for (size_t i = 0; !settings->learns && i < PARTITION_COUNT; i++)
            json_object_set_new(shares, file_type_names[i], json_real(settings->shares[i]));
        json_object_set_new(json, "shares", shares);
        json_object_set_new(json, "lending", json_boolean(settings->lends));
    }
    return json;
}

void report_as_json(const struct trace *trace, const struct replay_trial *trials, size_t count)
{
    json_t *lines = json_array();
    for (size_t i = 0; i < log_faults_listed(&trace->unreadable); i++)
        json_array_append_new(lines, json_integer((json_int_t)trace->unreadable.first_lines[i]));
    json_t *json = trial_to_json(recommend(trials, count));
    json_object_update_new(
        json, json_pack("{sI sI sI sI sI so}", "requests", (json_int_t)trace->request_count,
                        "objects", (json_int_t)trace->object_count, "distinct_bytes",
                        (json_int_t)trace->distinct_bytes, "ignored_lines",
                        (json_int_t)trace->ignored_lines, "unreadable_lines",
                        (json_int_t)trace->unreadable.count, "first_unreadable_lines", lines));
    if (count > 1) {
        json_t *all = json_array();
        for (size_t i = 0; i < count; i++)
            json_array_append_new(all, trial_to_json(&trials[i]));
        json_object_set_new(json, "compared", all);
    }
    json_dumpf(json, stdout, JSON_REAL_PRECISION(9));
    putchar('\n');
    json_decref(json);
}
