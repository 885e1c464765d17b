"""The loss distribution from its Fourier transform, for models in which names default independently given a scenario.

In one scenario the loss is a sum of independent terms, so its transform is a product over names. The scenarios'
transforms are mixed by weight, and an inverse FFT gives the distribution. In the order to read them:

1. `steps` and `crossed`: what each name loses or gains, which moves in *steps* as its rows mature.
2. `nominal` and `hazards`: each step's *nominal hazard* and *kind*, which fix its hazard in every scenario.
3. `pools`, `proxies` and `layout`: most steps are shared out among interpolation nodes; the rest stay *single*. A
   *cell* is a range of size and LGD, a *class* is a node in a cell, and a *panel* is an octave of hazard.
4. `conditional`: chances of default and severities in each scenario of one model.
5. `bands` and `products`, with `severity`, `beta`, `complex_rows` and `arguments`: the product, a *band* of
   frequencies at a time.
6. `grids`: from the transform back to a distribution.
7. `refine`, with `errors`: more frequencies, or a *cap* on each name's loss, until VaR and ES settle.
8. `sectors`: what takes the place of 4 and 5 under sector factors or a widened tail.
9. `small`: what then takes the place of 3 to 7 for a small book.
"""
