"""What the science needs to know of markets."""
