"""What a network needs beyond one queue: the order of service, shares, stays by category, and blocking."""
