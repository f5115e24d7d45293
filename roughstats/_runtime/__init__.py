"""The machine: compiling, cores, memory, files and progress."""
