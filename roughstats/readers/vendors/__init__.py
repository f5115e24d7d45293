"""What only one vendor or exchange does. The general code knows none of them."""
