"""Laws of durations, arrivals and counts, and quantities that change in steps."""
