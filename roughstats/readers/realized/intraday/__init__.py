"""From trades or bars to realized variance: rows become grid bars, and grid bars become periods."""
