"""What a user can say about files that do not explain themselves."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    pass
