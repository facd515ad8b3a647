"""Estimators of how long people stay and how long they will wait."""
