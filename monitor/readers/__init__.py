"""Users' files, as they are, to portfolios and events."""
