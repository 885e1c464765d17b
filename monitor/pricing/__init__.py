"""Prices and risk premia, from a live state or from given parameters."""
