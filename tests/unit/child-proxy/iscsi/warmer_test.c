/* Loopback is too near to be warmed, so these sessions stand in for those of session.c. */
#include "child-proxy/iscsi/warmer.h"
#include "child-proxy/iscsi/warming.h"
#include "unit.h"

struct session {
    unsigned number;
    unsigned pieces;
};

static struct filler *under_way;
static unsigned warmed;

unsigned session_number(const struct session *session)
{
    return session->number;
}

int64_t session_round_trip_us(UNUSED const struct session *session)
{
    return 60000000;
}

void session_fill(struct session *session, struct filler *filler, unsigned pieces)
{
    CU_ASSERT_PTR_NULL(under_way);
    session->pieces += pieces;
    filler->pending = pieces;
    under_way = filler;
}

static void end_round(void)
{
    struct filler *filler = under_way;
    under_way = NULL;
    filler->pending = 0;
    filler->on_end(filler);
}

static size_t choose_burst(UNUSED void *context, UNUSED int64_t round_trip_us)
{
    return 2 * WARMING_PIECE;
}

static void on_warm(UNUSED void *context, UNUSED struct session *session,
                    UNUSED const struct warming *warming)
{
    warmed++;
}

TEST(sessions_take_turns_and_one_that_reconnects_starts_over)
{
    struct session first = {.number = 0}, second = {.number = 1};
    static const struct warmer_events events = {choose_burst, on_warm};
    struct warmer *warmer = warmer_new(&events, NULL);
    warmer_add(warmer, &first);
    warmer_add(warmer, &second);
    CU_ASSERT(first.pieces == 1 && second.pieces == 0);

    CU_ASSERT_TRUE(warmer_remove(warmer, &first));
    end_round();
    CU_ASSERT(second.pieces == 1 && warmed == 0);
    warmer_add(warmer, &first);
    while (under_way)
        end_round();
    CU_ASSERT(first.pieces == 4 && second.pieces == 3 && warmed == 2);

    CU_ASSERT_FALSE(warmer_remove(warmer, &second));
    warmer_add(warmer, &second);
    warmer_stop(warmer);
    end_round();
    CU_ASSERT(!under_way && warmed == 2);
    warmer_free(warmer);
}
