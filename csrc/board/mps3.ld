/* The memory of QEMU's MPS3 board, whose core is a Cortex-M55. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 512K
    RAM (rw)   : ORIGIN = 0x21000000, LENGTH = 4M
}
INCLUDE sections.ld
