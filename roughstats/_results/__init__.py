"""What results share: their checks, the blocks that describe them, and one renderer for each format."""
