"""The forward equations of a Markov chain."""
