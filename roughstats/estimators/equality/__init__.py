"""Whether H is the same in two series, through time, or across a panel."""
