#include "proxy/control/channel.h"
#include "proxy/control/handshake.h"
#include "proxy/net/psk.h"
#include "unit.h"

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static const struct secret secret = {"the secret of this cluster"};
static const struct secret other_secret = {"the secret of another cluster"};

struct side {
    struct channel *channel;
    bool opened;
    bool ended;
    enum channel_end end;
    struct error cause;
    size_t batch_bytes;
    bool pinged;
};

static struct loop *loop;
static int fds[2];

static void on_open(void *context)
{
    ((struct side *)context)->opened = true;
}

static void on_message(void *context, const struct control_message *message)
{
    struct side *side = context;
    side->batch_bytes += message->data.len;
    side->pinged |= message->type == CONTROL_PING;
}

static void on_end(void *context, enum channel_end end, const char *cause)
{
    struct side *side = context;
    side->ended = true;
    side->end = end;
    fail(&side->cause, "%s", cause);
}

static void set_up(void)
{
    loop = loop_new("test");
    CU_ASSERT_FATAL(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0);
}

static void open_side(struct side *side, enum role role, const struct secret *its_secret,
                      int64_t silence_ms)
{
    static const struct channel_events events = {on_open, on_message, on_end};
    struct channel_options options = {loop, role, its_secret, "lab\n1", silence_ms, &events, side};
    *side = (struct side){0};
    side->channel = channel_new(&options, fds[role == ROLE_PARENT], &(struct address){0});
}

/* Bounded by the channels' limits on silence. */
static void run_until(const bool *condition)
{
    while (!*condition && event_base_get_num_events(loop_base(loop), EVENT_BASE_COUNT_ADDED) > 1)
        event_base_loop(loop_base(loop), EVLOOP_ONCE);
    CU_ASSERT_FATAL(*condition);
}

TEST(a_full_queue_drops_batches_but_not_pings)
{
    static char batch[64 * KIB];
    struct side child;
    struct side parent;
    set_up();
    open_side(&child, ROLE_CHILD, &secret, 10000);
    open_side(&parent, ROLE_PARENT, &secret, 10000);
    run_until(&child.opened);
    CU_ASSERT_STRING_EQUAL(channel_child_name(parent.channel), "lab?1");

    struct control_message message = {.type = CONTROL_BATCH, .data = {batch, sizeof batch}};
    size_t accepted = 0;
    while (accepted < 64 * MIB && channel_send(parent.channel, &message))
        accepted += sizeof batch;
    CU_ASSERT(accepted < 64 * MIB);
    CU_ASSERT(channel_send(parent.channel, &(struct control_message){.type = CONTROL_PING}));
    run_until(&child.pinged);
    CU_ASSERT_EQUAL(child.batch_bytes, accepted);

    channel_close(parent.channel);
    run_until(&child.ended);
    CU_ASSERT_EQUAL(child.end, CHANNEL_BROKEN);
    loop_free(loop);
}

TEST(both_sides_learn_of_a_wrong_secret)
{
    struct side child;
    struct side parent;
    set_up();
    open_side(&child, ROLE_CHILD, &other_secret, 10000);
    open_side(&parent, ROLE_PARENT, &secret, 10000);
    run_until(&child.ended);
    CU_ASSERT(!child.opened && !parent.opened);
    CU_ASSERT(child.end == CHANNEL_REFUSED && parent.end == CHANNEL_REFUSED);
    CU_ASSERT(strstr(child.cause.text, "secret differs") &&
              strstr(parent.cause.text, "secret differs"));
    loop_free(loop);
}

TEST(a_child_that_is_turned_away_learns_why)
{
    for (enum psk_refusal refusal = PSK_NOT_ALLOWED; refusal <= PSK_TOO_MANY; refusal++) {
        struct side child;
        set_up();
        open_side(&child, ROLE_CHILD, &secret, 10000);
        const char *cause = psk_refuse(fds[1], refusal);
        run_until(&child.ended);
        CU_ASSERT_EQUAL(child.end, CHANNEL_REFUSED);
        CU_ASSERT_STRING_EQUAL(child.cause.text, cause);
        close(fds[1]);
        loop_free(loop);
    }
}

TEST(silence_ends_a_channel)
{
    struct side child;
    set_up();
    open_side(&child, ROLE_CHILD, &secret, 20);
    run_until(&child.ended);
    CU_ASSERT_EQUAL(child.end, CHANNEL_SILENT);
    close(fds[1]);
    loop_free(loop);
}

static void check_parent_refuses(struct control_message first, const char *cause)
{
    struct handshake handshake;
    struct text output = {0};
    struct error error;
    handshake_begin(&handshake, ROLE_PARENT, NULL, &output);
    CU_ASSERT_FATAL(!handshake_finish(&handshake, &first, &output, &error));
    CU_ASSERT(span_contains(text_span(&output), span_of(cause)));
    text_free(&output);
}

TEST(a_parent_says_what_is_wrong_with_a_first_message)
{
    check_parent_refuses((struct control_message){.type = CONTROL_HELLO, .version = 9},
                         "protocol 9");
    check_parent_refuses((struct control_message){.type = CONTROL_REPORT}, "before the hello");
}
