"""Fitting the models to a history, and scoring them on what followed."""
