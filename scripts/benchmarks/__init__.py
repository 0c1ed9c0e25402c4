"""Times and memory, beside those of other programs. They never fail on a figure."""
