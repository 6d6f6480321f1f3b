"""From the runtime's Python to machine code, through LLVM."""
