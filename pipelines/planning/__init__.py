"""Targets, staffing and shifts."""
