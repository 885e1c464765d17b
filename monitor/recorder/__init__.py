"""Writes states, risk, explanations and alerts. Plain blocking code, shared by workers and `replay --db`."""
