"""The quick way for a small book under sector factors or a widened tail: no pools, and all models in one pass.

A widened tail reaches far beyond VaR, and a period that covered it would spend most of its frequencies there. But the
loss's first two moments are known exactly, and with them, what wraps around is not lost. So the period need only reach
from VaR to the end of the tail. It takes the rows and the compiled products of `sectors`.

1. `book`: the book in the scenarios of all models, with `moments`.
2. `inversion`: VaR and ES straight from the Fourier series.
3. `law`: more frequencies or a longer period, until both have settled. Where they do not, `refine` takes over.
"""
