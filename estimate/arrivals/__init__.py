"""Estimators of how people arrive."""
