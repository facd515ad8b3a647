"""Simulated logs and cases that the tests and the benchmarks share."""
