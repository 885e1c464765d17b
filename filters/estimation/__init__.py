"""Maximum likelihood and tests of fit, for any model."""
