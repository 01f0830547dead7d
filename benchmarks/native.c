/* Replays a closed loop through a controller, and prints for each step its least nanoseconds, its status and its input.
 * loop.h has the loop and the controller. For Linux, whose linker gives the bounds of static memory. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "loop.h"

enum { REPLAYS = 5 };

extern char __data_start[], _end[];

static long now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return 1000000000L * t.tv_sec + t.tv_nsec;
}

static long cost_of_the_clock(void)
{
    long least = 1000000;
    for (int i = 0; i < 1000; i++) {
        const long before = now(), took = now() - before;
        if (took < least) least = took;
    }
    return least;
}

int main(void)
{
    const size_t size = (size_t)(_end - __data_start);
    char *fresh = memcpy(malloc(size), __data_start, size);
    double u[STEPS][INPUTS];
    long least[STEPS];
    int status[STEPS];
    for (int replay = 0; replay < REPLAYS; replay++) {
        memcpy(__data_start, fresh, size); /* so that each starts cold, but on pages that are mapped already */
        for (int t = 0; t < STEPS; t++) {
            const long before = now();
            if (is_new[t]) AIM(references[t]);
            status[t] = STEP(states[t], u[t]);
            const long took = now() - before;
            if (!replay || took < least[t]) least[t] = took;
        }
    }
    const long overhead = cost_of_the_clock();
    for (int t = 0; t < STEPS; t++) {
        printf("%ld %d", least[t] - overhead, status[t]);
        for (int j = 0; j < INPUTS; j++) printf(" %.17g", u[t][j]);
        printf("\n");
    }
    free(fresh);
    return 0;
}
