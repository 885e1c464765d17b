"""What a table holds: a portfolio, events, quotes or yearly counts."""
