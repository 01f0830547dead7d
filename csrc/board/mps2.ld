/* The memory of QEMU's MPS2 boards. For a real chip, change these two regions. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 4M
}

ENTRY(on_reset)

SECTIONS
{
    .text :
    {
        KEEP(*(.vectors))
        *(.text .text.* .rodata .rodata.*)
    } > FLASH

    .ARM.exidx : { *(.ARM.exidx .ARM.exidx.*) } > FLASH

    /* Start-up copies these values from flash. */
    .data : ALIGN(8)
    {
        ram_begin = .;
        *(.data .data.*)
        . = ALIGN(8);
        initialised_end = .;
    } > RAM AT > FLASH
    initial_values = LOADADDR(.data);

    .bss (NOLOAD) :
    {
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        zeroed_end = .;
    } > RAM

    /* There is no heap. The stack grows down from here. */
    stack_begin = ORIGIN(RAM) + LENGTH(RAM);
}
