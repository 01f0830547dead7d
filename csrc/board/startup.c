/* From reset to main, on any Cortex-M. */
#include <stdint.h>

#include "board.h"

extern uint32_t ram_begin[], initialised_end[], initial_values[], zeroed_end[], stack_begin[];

int main(void);

void board_reset_memory(void)
{
    const uint32_t *value = initial_values;
    for (volatile uint32_t *word = ram_begin; word < zeroed_end; word++) *word = word < initialised_end ? *value++ : 0;
}

void on_reset(void)
{
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0x00F00000; /* CPACR: turn the FPU on */
    __asm__ volatile("dsb\n\tisb");
#endif
    board_reset_memory();
    board_start();
    board_exit(main());
}

static void on_fault(void)
{
    board_print("The processor faulted.\n");
    board_exit(1);
}

static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_begin, {on_reset, on_fault, on_fault}};
