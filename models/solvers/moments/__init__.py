"""The equations for the mean and covariance: fluid, diffusion and closure."""
