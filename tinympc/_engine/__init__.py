"""The C core, as Python sees it. `core` only passes arrays along; `native/` builds csrc/ for each instruction set."""
