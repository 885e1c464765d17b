"""A product of small matrices, for which a call to BLAS would cost more than the work."""

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.compiled import inner_kernel


@inner_kernel(fastmath=True)
def add_dots(
    out: Floats,
    steps: tuple[int, int],
    left: Floats,
    lefts: tuple[int, int],
    right: Floats,
    rights: tuple[int, int],
    span: tuple[int, int, int],
) -> None:
    """Add the dot products of a range of rows of `left`, an even number, with a range of rows of `right`, to `out`.

    `steps` are the distances in `out` between rows of each. `span` is where the products begin in a row of each, and
    their length. Eight at a time stay in registers.
    """
    last = rights[1] - 1
    for j in range(rights[0], rights[1], 4):
        b0 = right[j, span[1] :]
        b1 = right[min(j + 1, last), span[1] :]
        b2 = right[min(j + 2, last), span[1] :]
        b3 = right[min(j + 3, last), span[1] :]
        for i in range(lefts[0], lefts[1], 2):
            a0 = left[i, span[0] :]
            a1 = left[i + 1, span[0] :]
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            for k in range(span[2]):
                s00 += a0[k] * b0[k]
                s01 += a0[k] * b1[k]
                s02 += a0[k] * b2[k]
                s03 += a0[k] * b3[k]
                s10 += a1[k] * b0[k]
                s11 += a1[k] * b1[k]
                s12 += a1[k] * b2[k]
                s13 += a1[k] * b3[k]
            at = np.uint64(i * steps[0] + (j - rights[0]) * steps[1])
            down = np.uint64(steps[0])
            across = np.uint64(steps[1])
            out[at] += s00
            out[at + down] += s10
            if j + 1 <= last:
                out[at + across] += s01
                out[at + across + down] += s11
            if j + 2 <= last:
                out[at + across + across] += s02
                out[at + across + across + down] += s12
            if j + 3 <= last:
                out[at + across + across + across] += s03
                out[at + across + across + across + down] += s13
