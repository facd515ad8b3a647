"""Fitting hidden Markov chains of phases: phase-type laws, MAPs and the entry matrix that joins them."""

KINDS = ("coxian", "hyper-erlang", "hyperexponential", "general")  # here, to be had without importing numba
