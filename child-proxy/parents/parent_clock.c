#include "child-proxy/parents/parent_clock.h"

#include "base/clock.h"
#include "base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MEASUREMENT_LIFE_MS 30000 /* clocks drift */
#define SAVED_SLACK_MS 100L       /* spares the file a rewrite at every small change */
#define MAX_LEAD_MS (INT64_C(1) << 50)

static int64_t steady_lead_over_calendar_ms(void)
{
    return clock_steady_ms() - clock_wall_ms();
}

static bool load(const char *path, int64_t *lead_ms)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    char line[32];
    char *end = line;
    if (fgets(line, sizeof line, file))
        *lead_ms = strtoll(line, &end, 10);
    (void)fclose(file);
    /* The newline shows that the number was written whole. */
    return end != line && *end == '\n' && *lead_ms > -MAX_LEAD_MS && *lead_ms < MAX_LEAD_MS;
}

static void save(struct parent_clock *clock)
{
    int64_t lead_ms = clock->lead_ms + steady_lead_over_calendar_ms();
    if (clock->saved && lead_ms <= clock->saved_ms &&
        lead_ms >= clock->saved_ms - 2 * SAVED_SLACK_MS)
        return;
    clock->saved = true;
    clock->saved_ms = lead_ms + SAVED_SLACK_MS;
    FILE *file = fopen(clock->path, "we");
    bool written = file && fprintf(file, "%" PRId64 "\n", clock->saved_ms) > 0;
    if ((file && fclose(file) != 0) || !written)
        log_warning("cannot save the parent's clock in %s: %s", clock->path, strerror(errno));
}

void parent_clock_open(struct parent_clock *clock, const char *path)
{
    *clock = (struct parent_clock){.path = must_strdup(path)};
    clock->saved = load(path, &clock->saved_ms);
    if (clock->saved) {
        clock->lead_ms = clock->saved_ms - steady_lead_over_calendar_ms();
        clock->known = true;
    }
}

void parent_clock_close(struct parent_clock *clock)
{
    free(clock->path);
}

void parent_clock_measure(struct parent_clock *clock, int64_t sent_ms, int64_t parent_ms,
                          int64_t received_ms)
{
    if (sent_ms < 0 || sent_ms > received_ms || parent_ms < 0 || parent_ms >= MAX_LEAD_MS)
        return;
    int64_t at_most_ms = parent_ms - sent_ms + 1; /* both clocks round down */
    int64_t at_least_ms = parent_ms - received_ms;
    if (received_ms < clock->expires_ms && at_most_ms > clock->lead_ms &&
        at_least_ms <= clock->lead_ms)
        return;
    clock->lead_ms = at_most_ms;
    clock->known = true;
    clock->expires_ms = received_ms + MEASUREMENT_LIFE_MS;
    save(clock);
}

void parent_clock_doubt(struct parent_clock *clock)
{
    clock->expires_ms = 0;
}
