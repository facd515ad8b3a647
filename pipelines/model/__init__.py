"""What to fit, the fitted parts and the model file."""
