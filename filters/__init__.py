"""Inference. Arrays in, arrays out: no I/O, clock, money or Faust."""
