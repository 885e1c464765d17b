"""Stored states and snapshots, read back and recomputed."""
