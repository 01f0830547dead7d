/* Output goes to the host by semihosting, and time comes from the board's first timer. */
#include "board.h"

enum { WRITE_TEXT = 0x04, EXIT_WITH_CODE = 0x20, APPLICATION_EXIT = 0x20026 };
enum { NS_PER_TICK = 40, NS_PER_INSTRUCTION = 128 };
enum { WATCHED_WORDS = 8192, UNTOUCHED = 0x5AC3A53C };

typedef struct {
    uint32_t enable, count, reload;
} timer;

#define TIMER ((volatile timer *)0x40000000)

extern uint32_t stack_begin[];

static void ask_host(uint32_t request, const void *argument)
{
    __asm__ volatile("mov r0, %0\n\tmov r1, %1\n\tbkpt 0xab" : : "r"(request), "r"(argument) : "r0", "r1", "memory");
}

static volatile uint32_t *deepest_watched(void) { return (uint32_t *)((uintptr_t)stack_begin - 4 * WATCHED_WORDS); }

void board_start(void)
{
    for (int i = 0; i < WATCHED_WORDS - 16; i++) deepest_watched()[i] = UNTOUCHED; /* all but the part in use */
    TIMER->reload = UINT32_MAX;
    TIMER->count = UINT32_MAX;
    TIMER->enable = 1;
}

void board_print(const char *text) { ask_host(WRITE_TEXT, text); }

void board_exit(int code)
{
    const uint32_t reason[] = {APPLICATION_EXIT, (uint32_t)code};
    for (;;) ask_host(EXIT_WITH_CODE, reason);
}

uint32_t board_clock(void) { return ~TIMER->count; }

uint32_t board_instructions_since(uint32_t reading)
{
    return (uint32_t)(((uint64_t)(board_clock() - reading) * NS_PER_TICK + NS_PER_INSTRUCTION / 2) /
                      NS_PER_INSTRUCTION);
}

uint32_t board_stack_used(void)
{
    uint32_t untouched = 0;
    while (untouched < WATCHED_WORDS && deepest_watched()[untouched] == UNTOUCHED) untouched++;
    return 4 * (WATCHED_WORDS - untouched);
}
