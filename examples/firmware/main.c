/* Flies a simulated quadrotor through some waypoints. */
#include "board.h"
#include "controller.h"
#include "quadrotor.h"

enum { STEPS_PER_LEG = 125 };

static const float waypoints[][NX] = {{0, 0, 1.5f}, {3, 0, 1.5f}, {-1, 2, 3}};

/* The time that a step may take. On a real chip, the counter is DWT->CYCCNT, and this is in cycles. */
enum { BUDGET = 60000 };
static uint32_t began, allowed;

static int is_late(void) { return board_ticks() - began >= allowed; }

static uint32_t millimetres_off(const float *x, const float *goal)
{
    float off = 0;
    for (int i = 0; i < 3; i++) off += x[i] > goal[i] ? x[i] - goal[i] : goal[i] - x[i];
    return (uint32_t)(1000 * off);
}

static void print(const char *before, uint32_t number, const char *after)
{
    char digits[11] = {0}, *first = digits + 10;
    do *--first = (char)('0' + number % 10);
    while (number /= 10);
    board_print(before), board_print(first), board_print(after);
}

int main(void)
{
    float x[NX] = {0}, u[NU];
    uint32_t steps = 0, stopped = 0, failed = 0, total = 0, worst = 0;
    allowed = (uint32_t)board_ticks_in(BUDGET);
    controller_set_stop(is_late);

    for (uint32_t leg = 0; leg < sizeof waypoints / sizeof *waypoints; leg++) {
        controller_set_x_ref(waypoints[leg]);
        for (int t = 0; t < STEPS_PER_LEG; t++, steps++) {
            const uint64_t started = board_clock();
            began = board_ticks();
            const int status = controller_step(x, u); /* u is safe to apply, whatever this is */
            const uint32_t instructions = (uint32_t)board_instructions_since(started);
            stopped += status == CONTROLLER_TIME_LIMIT;
            failed += status != CONTROLLER_TIME_LIMIT && status != CONTROLLER_SOLVED;
            total += instructions;
            if (instructions > worst) worst = instructions;
            advance_plant(x, u);
        }
        print("waypoint ", leg + 1, " reached");
        print(" within ", millimetres_off(x, waypoints[leg]), " mm\n");
    }
    print("", stopped, " steps stopped at their deadline");
    print(", ", failed, " failed\n");
    print("instructions a step: mean ", total / steps, "");
    print(", worst ", worst, "\n");
    print("stack: ", board_stack_used(), " bytes\n");
    return 0;
}
