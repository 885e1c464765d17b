"""From quotes to each name's survival curve, and to one spread index."""
