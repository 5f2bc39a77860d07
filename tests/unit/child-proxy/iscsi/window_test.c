/* Against a simulated link: one first-in, first-out queue and a fixed delay. */
#include "child-proxy/iscsi/window.h"

#include "unit.h"

#define ROUND_TRIP_US 40000
#define MOST_PIECES 4096

struct link {
    struct window window;
    double rate;             /* bytes a microsecond */
    int64_t others_queue_us; /* what other traffic adds to every round trip */
    unsigned late_one_in;    /* of the pieces, which a lost packet holds up for a round trip */
    int64_t now_us, busy_until_us;
    size_t in_flight, count, sent;
    struct {
        struct departure departure;
        size_t size;
        int64_t arrival_us;
    } pieces[MOST_PIECES];
};

struct result {
    double use;
    double queue_us; /* the mean that a piece found */
};

static struct link path;

static void open_link(double megabits)
{
    path = (struct link){.rate = megabits / 8, .now_us = 1};
    window_init(&path.window);
    /* The read of the directory that comes first. */
    window_note_arrival(&path.window, &(struct departure){0, 512, false}, ROUND_TRIP_US);
}

static int64_t send_piece(bool has_waited)
{
    size_t size = path.window.piece;
    int64_t queue_us = MAX(path.busy_until_us - path.now_us, 0);
    path.busy_until_us = path.now_us + queue_us + (int64_t)((double)size / path.rate);
    path.in_flight += size;
    bool is_late = path.late_one_in && ++path.sent % path.late_one_in == 0;
    CU_ASSERT_FATAL(path.count < MOST_PIECES);
    path.pieces[path.count].departure = (struct departure){path.now_us, path.in_flight, has_waited};
    path.pieces[path.count].size = size;
    path.pieces[path.count++].arrival_us =
        path.busy_until_us + (1 + is_late) * ROUND_TRIP_US + path.others_queue_us;
    return queue_us;
}

static size_t receive_piece(void)
{
    size_t first = 0;
    for (size_t i = 1; i < path.count; i++)
        if (path.pieces[i].arrival_us < path.pieces[first].arrival_us)
            first = i;
    size_t size = path.pieces[first].size;
    path.now_us = MAX(path.now_us, path.pieces[first].arrival_us);
    path.in_flight -= size;
    window_note_arrival(&path.window, &path.pieces[first].departure, path.now_us);
    path.pieces[first] = path.pieces[--path.count];
    return size;
}

static struct result download(int seconds)
{
    int64_t began_us = path.now_us;
    double bytes = 0, queue_us = 0, pieces = 0;
    while (path.now_us < began_us + seconds * INT64_C(1000000)) {
        for (; path.in_flight < path.window.size; pieces++)
            queue_us += (double)send_piece(path.now_us > 1);
        bytes += (double)receive_piece();
    }
    return (struct result){bytes / path.rate / (double)(path.now_us - began_us), queue_us / pieces};
}

static void expect_full_link_and_short_queue(void)
{
    download(15);
    struct result result = download(10);
    CU_ASSERT(result.use > 0.95);
    CU_ASSERT(result.queue_us < ROUND_TRIP_US / 4 + 3 * WINDOW_SMALLEST_PIECE / path.rate);
}

TEST(any_link_is_filled_with_a_short_queue)
{
    const double megabits[] = {2, 5, 20, 200, 1000};
    for (size_t i = 0; i < COUNT_OF(megabits); i++) {
        open_link(megabits[i]);
        expect_full_link_and_short_queue();
    }
}

TEST(it_follows_a_link_that_changes)
{
    open_link(200);
    download(2);
    path.rate = 20.0 / 8;
    expect_full_link_and_short_queue();
    path.rate = 500.0 / 8;
    expect_full_link_and_short_queue();
}

TEST(other_peoples_queue_does_not_starve_it_and_is_forgotten)
{
    open_link(200);
    download(2);
    path.others_queue_us = 3 * ROUND_TRIP_US / 2;
    download(3);
    CU_ASSERT(download(5).use > 0.9);
    path.others_queue_us = 0;
    expect_full_link_and_short_queue();
}

TEST(pieces_that_loss_holds_up_do_not_shrink_it)
{
    open_link(200);
    path.late_one_in = 3;
    download(2);
    CU_ASSERT(download(5).use > 0.9);
}

TEST(warming_gives_the_first_download_a_whole_window)
{
    open_link(200);
    window_seed(&path.window, 25000000, ROUND_TRIP_US);
    CU_ASSERT(path.window.size > 1000000 && path.window.size < 1200000);
    struct departure last = {0, path.window.size, false};
    CU_ASSERT(window_due_us(&path.window, &last) > 2 * ROUND_TRIP_US);
    CU_ASSERT(window_due_us(&path.window, &last) < 3 * ROUND_TRIP_US);
}

TEST(an_idle_link_gets_about_half_a_window_at_once_and_the_rest_before_that_has_passed)
{
    open_link(200);
    window_seed(&path.window, 25000000, ROUND_TRIP_US);
    size_t sent = 0, at_once = 0;
    int64_t now_us = ROUND_TRIP_US;
    for (; sent < path.window.size; sent += path.window.piece) {
        now_us += window_pacing_delay_us(&path.window, now_us);
        window_note_departure(&path.window, path.window.piece, now_us);
        at_once += now_us == ROUND_TRIP_US ? path.window.piece : 0;
    }
    CU_ASSERT(at_once > sent / 3 && at_once < sent * 3 / 5);
    CU_ASSERT(now_us < ROUND_TRIP_US + ROUND_TRIP_US / 2);
}
