"""Each model's fitter: from observed days to the model's table in the settings."""
