#include "child-proxy/iscsi/lane.h"

#include "unit.h"

#define PIECE (80 * KIB)
#define WINDOW (32 * PIECE)

TEST(a_late_lane_comes_after_an_equal_one_with_more_to_carry)
{
    struct session_lane late = {.width = WINDOW / 2, .late_pieces = 1},
                        prompt = {.width = WINDOW / 2};
    CU_ASSERT(lane_round_trips(&late, PIECE) > lane_round_trips(&prompt, WINDOW));
}

TEST(a_late_wide_lane_comes_before_a_cold_one)
{
    struct session_lane late = {.width = WINDOW / 2, .late_pieces = 4}, cold = {0};
    CU_ASSERT(lane_round_trips(&late, 5 * PIECE) < lane_round_trips(&cold, PIECE));
}

TEST(a_holdup_narrows_a_lane_and_prompt_pieces_widen_it_to_half_the_window)
{
    struct session_lane lane = {.width = WINDOW / 2};
    lane_note_holdup(&lane, 4 * PIECE);
    CU_ASSERT(lane_round_trips(&lane, 4 * PIECE) > 1);
    for (int i = 0; i < 1000; i++)
        lane_note_prompt(&lane, PIECE, PIECE, WINDOW);
    CU_ASSERT(lane.width >= WINDOW / 2 && lane.width < WINDOW / 2 + PIECE);
}
