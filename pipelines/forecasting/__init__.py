"""A fitted model and a present state in, distributions out."""
