"""Queueing models and what follows from them: plain numbers, no clocks and no files."""
