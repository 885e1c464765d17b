"""Array types, compilation, quadrature and random numbers, for any model."""
