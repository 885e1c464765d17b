"""Scoring the fitted models on the history that followed their fit."""
