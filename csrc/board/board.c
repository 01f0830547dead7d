/* Text and files go to the host by semihosting, and time comes from the counters of the board's FPGA. */
#include "board.h"

enum { OPEN = 0x01, WRITE_TEXT = 0x04, WRITE = 0x05, READ = 0x06, EXIT_WITH_CODE = 0x20, APPLICATION_EXIT = 0x20026 };
enum { READ_BINARY = 1, WRITE_BINARY = 5 };
enum { UNTOUCHED = 0x5AC3A53C, SPARED_WORDS = 32 };

#if __ARM_ARCH >= 8 /* the MPS3 */
#define FPGA ((volatile uint32_t *)0x59302000)
#define NS_PER_TICK 50u
#else
#define FPGA ((volatile uint32_t *)0x40028000)
#define NS_PER_TICK 40u
#endif
#define NS_PER_INSTRUCTION 128u
#define HUNDREDTHS FPGA[5]
#define TICKS FPGA[6]

extern uint32_t zeroed_end[], stack_begin[];

static uint32_t ask_host(uint32_t request, const void *argument)
{
    register uint32_t result __asm__("r0") = request;
    register const void *block __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(result) : "r"(block) : "memory");
    return result;
}

/* Marks all of the free RAM, for the stack to leave its trace in. */
void board_start(void)
{
    const uintptr_t in_use = (uintptr_t)stack_begin - 4 * SPARED_WORDS;
    for (volatile uint32_t *word = zeroed_end; (uintptr_t)word < in_use; word++) *word = UNTOUCHED;
}

void board_print(const char *text) { ask_host(WRITE_TEXT, text); }

void board_exit(int code)
{
    const uint32_t reason[] = {APPLICATION_EXIT, (uint32_t)code};
    for (;;) ask_host(EXIT_WITH_CODE, reason);
}

int board_open(const char *name, int for_writing)
{
    uint32_t block[] = {(uintptr_t)name, for_writing ? WRITE_BINARY : READ_BINARY, 0};
    while (((const volatile char *)name)[block[2]]) block[2]++;
    return (int)ask_host(OPEN, block);
}

static int transfer(uint32_t request, int file, const void *bytes, uint32_t count)
{
    const uint32_t block[] = {(uint32_t)file, (uintptr_t)bytes, count};
    return ask_host(request, block) == 0;
}

int board_read(int file, void *bytes, uint32_t count) { return transfer(READ, file, bytes, count); }
int board_write(int file, const void *bytes, uint32_t count) { return transfer(WRITE, file, bytes, count); }

uint32_t board_ticks(void) { return TICKS; }

uint64_t board_ticks_in(uint64_t instructions)
{
    return (instructions * NS_PER_INSTRUCTION + NS_PER_TICK - 1) / NS_PER_TICK;
}

/* The slow counter says how often the quick one has wrapped. */
uint64_t board_clock(void)
{
    const uint64_t about = (uint64_t)HUNDREDTHS * (10000000 / NS_PER_TICK);
    return about + (uint64_t)(int64_t)(int32_t)(TICKS - (uint32_t)about);
}

uint64_t board_instructions_since(uint64_t reading)
{
    return ((board_clock() - reading) * NS_PER_TICK + NS_PER_INSTRUCTION / 2) / NS_PER_INSTRUCTION;
}

uint32_t board_stack_used(void)
{
    const volatile uint32_t *word = zeroed_end;
    while (*word == UNTOUCHED) word++;
    return (uint32_t)((uintptr_t)stack_begin - (uintptr_t)word);
}
