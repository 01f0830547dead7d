/* Flies a simulated drone in a wind that turns. On a real one, the sensors give y and the motors take u. */
#include <math.h>

#include "board.h"
#include "controller.h"

enum { NX = CONTROLLER_NX, STEPS = 240, SUBSTEPS = 50 };

/* About normal, as a sum of twelve uniform numbers is. */
static float noise(float deviation)
{
    static uint32_t seed = 1;
    float sum = -6;
    for (int i = 0; i < 12; i++) sum += (float)(seed = seed * 1664525 + 1013904223) / 4294967296.0f;
    return deviation * sum;
}

static void advance_plant(float *x, const float *u, float wind)
{
    const float dt = 0.05f / SUBSTEPS, thrust = u[0] + u[1];
    for (int step = 0; step < SUBSTEPS; step++) {
        x[3] += dt * (0.4f * (wind - x[3]) - thrust * sinf(x[2]));
        x[4] += dt * (thrust * cosf(x[2]) - 9.81f - 0.4f * x[4]);
        x[5] += dt * 12 * (u[1] - u[0]);
        for (int i = 0; i < 3; i++) x[i] += dt * x[3 + i];
    }
}

int main(void)
{
    const int file = board_open("log", 1);
    float motors[] = {4.905f, 4.905f}, u[CONTROLLER_NU];
    static struct {
        float x[NX], found[NX], wind, wind_found;
        int32_t status;
        uint32_t instructions;
    } now;

    for (int t = 0; t < STEPS; t++) {
        float y[] = {now.x[0] + noise(0.01f), now.x[1] + noise(0.01f), now.x[5] + noise(0.005f)};
        if (t % 2) y[0] = y[1] = NAN; /* the position comes half as often as the gyro's reading */

        const uint64_t started = board_clock();
        now.status = controller_step(y, u); /* u is safe to apply, whatever this is */
        now.instructions = (uint32_t)board_instructions_since(started);
        controller_get_estimate(now.found);
        controller_get_p(&now.wind_found);
        now.wind = t < STEPS / 2 ? 3 : -2;
        board_write(file, &now, sizeof now);

        advance_plant(now.x, motors, now.wind);
        motors[0] = u[0], motors[1] = u[1]; /* a step after the reading that they answer */
    }
    return 0;
}
