"""The engines, each of which turns a `System` into a `Prediction`."""
