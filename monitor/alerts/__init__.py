"""Limits and alerts: the rules that raise them, and their delivery."""
