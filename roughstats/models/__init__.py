"""Models as plain values: a kernel, a curve and a few numbers."""
