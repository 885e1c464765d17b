"""The loss distribution from its Fourier transform, for models in which names default independently given a scenario.

`steps` and `pools` arrange a book, `conditional` sets it in a model's scenarios, `bands` and `products` multiply the
names' transforms, `grids` turns the product back into a distribution, and `refine` adds frequencies until VaR settles.
"""
