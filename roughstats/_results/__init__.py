"""What results share: summaries, tables, notes and advice."""
