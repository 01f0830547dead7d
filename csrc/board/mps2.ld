/* The memory of QEMU's MPS2 boards. For a real chip, change these two regions. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 4M
}
INCLUDE sections.ld
