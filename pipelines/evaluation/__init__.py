"""How well a model does: backtests, diagnosis and the description of the past."""
