"""Choosing and fitting the parts of a model, and learning the correction by replaying forecasts."""
