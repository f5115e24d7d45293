"""Functions that vectorise inside a compiled loop, as the C library's do not."""

from roughstats._runtime.compiled import compiled


@compiled
def both_exponentials(x: float) -> tuple[float, float]:
    """exp(x) and exp(-x), by squaring a short series eight times: right to 1e-11 up to |x| = 20, and 1e-7 up to 50."""
    small = x / 256
    square = small * small
    even = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720)))
    odd = small * (1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040))))
    up, down = even + odd, even - odd
    for _ in range(8):
        up, down = up * up, down * down
    return up, down
