"""Names for the kinds of array that functions take and give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
"""An array with named fields."""


def read_records(raw: bytes, dtype: np.dtype[Any], fields: int | None = None) -> Records:
    """Give stored records. If they were stored with only the first so many `fields`, the rest are 0."""
    if fields is None:
        return np.frombuffer(raw, dtype)
    stored = np.frombuffer(raw, np.dtype(dtype.descr[:fields]))
    records = np.zeros(len(stored), dtype)
    records[list(stored.dtype.names or ())] = stored
    return records
