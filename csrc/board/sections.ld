/* Where things go, in the FLASH and the RAM that a board's own script has set out. */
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
