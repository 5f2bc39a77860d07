/* When spare sessions come and go. Their parent's port is closed, so none logs in. */
#include "child-proxy/iscsi/spares.h"

#include "base/clock.h"
#include "unit.h"

static const struct config config;
static const struct parent_config parent = {.title = "127.0.0.1", .iscsi_target = "iqn.test:a"};
static struct session_group group;
static struct session *sessions[MAX_SESSIONS];
static struct spares *spares;
static int64_t now_ms = 1000000;

static void begin(unsigned first, uint64_t wanted)
{
    group = (struct session_group){.loop = loop_new("test"), .parent = &parent};
    group.resolver = resolver_new(group.loop, &config);
    session_group_identify(&group, "test", &(struct secret){"the secret of this cluster"});
    spares = spares_new(&group, sessions, first, wanted, 30);
}

static unsigned open_count(void)
{
    unsigned count = 0;
    for (size_t i = 0; i < MAX_SESSIONS; i++)
        count += sessions[i] != NULL;
    return count;
}

static void end(void)
{
    spares_free(spares);
    CU_ASSERT_EQUAL(open_count(), 0);
    resolver_free(group.resolver);
    loop_free(group.loop);
}

static void hold_up(unsigned times, int64_t gap_ms)
{
    while (times--)
        spares_note_holdup(spares, now_ms += gap_ms);
}

TEST(only_several_losses_close_together_open_them)
{
    begin(8, 24);
    hold_up(10, 60000);
    hold_up(10, 1);
    CU_ASSERT_EQUAL(open_count(), 0);
    hold_up(2, 100);
    CU_ASSERT(open_count() == 24 && !sessions[7] && sessions[8]);
    end();
}

TEST(they_close_once_the_losses_end_and_can_open_again)
{
    begin(8, 4);
    for (int round = 0; round < 2; round++) {
        hold_up(3, 100);
        CU_ASSERT_EQUAL(open_count(), 4);
        int64_t deadline_ms = clock_steady_ms() + 20000;
        while (open_count() && clock_steady_ms() < deadline_ms)
            event_base_loop(loop_base(group.loop), EVLOOP_ONCE);
        CU_ASSERT_EQUAL(open_count(), 0);
    }
    end();
}

TEST(their_number_is_bounded)
{
    const unsigned cases[][3] = {{8, 0, 0}, {MAX_SESSIONS, 24, 0}, {MAX_SESSIONS - 2, 1000, 2}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        begin(cases[i][0], cases[i][1]);
        hold_up(3, 100);
        CU_ASSERT_EQUAL(open_count(), cases[i][2]);
        end();
    }
}
