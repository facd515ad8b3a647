"""Estimators: arrays in, fitted models and test results out."""
