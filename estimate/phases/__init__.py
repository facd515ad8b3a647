"""Fitting hidden Markov chains of phases: phase-type laws, MAPs and the entry matrix that joins them."""
