"""Which column of an option table is what: by names where they suffice, and else by the laws of a chain."""
