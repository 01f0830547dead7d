/* The little that the firmware needs from an emulated MPS2 board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

void board_start(void);
void board_print(const char *text);
void board_exit(int code);

/* A clock, and the instructions run since an earlier reading of it. Exact under QEMU's `-icount shift=7`. */
uint32_t board_clock(void);
uint32_t board_instructions_since(uint32_t reading);

/* The most bytes that the stack has held. */
uint32_t board_stack_used(void);

#endif
