"""All random numbers: seeds, the draws of a step, and Brownian increments for pricing."""
