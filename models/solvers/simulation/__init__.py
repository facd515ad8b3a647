"""Simulation, which suits any model."""
