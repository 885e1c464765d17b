"""The things that the monitor is about: events, portfolios, books, names, ratings, times and figures."""
