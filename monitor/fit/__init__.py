"""Estimating the models from a history."""
