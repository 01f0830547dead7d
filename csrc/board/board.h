/* The little that firmware needs from one of QEMU's MPS2 and MPS3 boards. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

/* Gives static memory its first values, as at power-up. */
void board_reset_memory(void);

void board_start(void);
void board_print(const char *text);
void board_exit(int code);

/* A file in the emulator's folder, to be read or else written. Each transfer returns whether it was whole. */
int board_open(const char *name, int for_writing);
int board_read(int file, void *bytes, uint32_t count);
int board_write(int file, const void *bytes, uint32_t count);

/* A counter that runs free, as a real chip's cycle counter does, and its ticks in so many instructions. It wraps. */
uint32_t board_ticks(void);
uint64_t board_ticks_in(uint64_t instructions);

/* Likewise, with no wrap; and the instructions that have run since a reading. Exact under `-icount shift=7`. */
uint64_t board_clock(void);
uint64_t board_instructions_since(uint64_t reading);

/* The most bytes that the stack has held. */
uint32_t board_stack_used(void);

#endif
