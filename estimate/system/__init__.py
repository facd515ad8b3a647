"""Estimators of the system as a whole: its rates by state, its servers and a forecaster's errors."""
