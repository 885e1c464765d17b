"""Users' files, as they are, to portfolios and events.

`opening` turns a path into a table: `formats` cuts its bytes into rows, and `tables` finds the header and parses the
columns. `meanings` then makes a portfolio, events or counts of it. Each step notes its choices in the file's `Account`.
"""
