"""The one way to compile a kernel: cached on disk and free of the GIL, so Kafka's heartbeats keep beating."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with numba. Its cache watches only a kernel's own file, so keep kernels that call each other together."""

    def compiled(plain: Function) -> Function:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(Function, numba.njit(cache=True, **settings)(plain))
        except RuntimeError:  # No folder is writable: compile at every start instead.
            return cast(Function, numba.njit(**settings)(plain))

    return compiled if function is None else compiled(function)
