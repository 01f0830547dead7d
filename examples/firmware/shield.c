/* A safety filter between a pilot and a simulated quadrotor. It prints four words in hexadecimal for each step. */
#include <math.h>
#include <string.h>

#include "board.h"
#include "controller.h"
#include "quadrotor.h"

enum { STEPS_PER_LEG = 125 };

static const float goals[][NX] = {{1}, {3}, {0}}; /* the second is behind the wall */

static void print_word(const void *word)
{
    uint32_t bits;
    char text[] = "........ ";
    memcpy(&bits, word, sizeof bits);
    for (int i = 0; i < 8; i++) text[i] = "0123456789abcdef"[bits >> (28 - 4 * i) & 15];
    board_print(text);
}

int main(void)
{
    float x[NX] = {0}, wish[NU], u[NU];
    for (int t = 0; t < 3 * STEPS_PER_LEG; t++) {
        for (int j = 0; j < NU; j++) {
            wish[j] = hover[0];
            for (int i = 0; i < NX; i++) wish[j] += pilot[j * NX + i] * (goals[t / STEPS_PER_LEG][i] - x[i]);
        }
        const uint64_t started = board_clock();
        controller_set_u_ref(wish);
        const int status = controller_step(x, u);
        const uint32_t instructions = (uint32_t)board_instructions_since(started);

        float change = 0;
        for (int j = 0; j < NU; j++) change += fabsf(u[j] - wish[j]);
        advance_plant(x, u);
        print_word(&x[0]), print_word(&change), print_word(&status), print_word(&instructions);
    }
    return 0;
}
