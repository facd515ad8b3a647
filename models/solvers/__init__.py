"""Ways to compute what a queue will do."""
