"""The one way to compile a kernel: cached on disk and free of the GIL, so Kafka's heartbeats keep beating.

Numba compiles into a kernel the constants that it reads and the kernels that it calls, from any file, but its own cache
watches only the kernel's file. Here cached code is filed under a fingerprint of all those things instead, so an upgrade
never finds stale code, and compiles again only what it changed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.sigutils import normalize_signature

from filters.numerics.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])


class _FingerprintCache(FunctionCache):
    """Numba's cache, with one file for each fingerprint of the kernel, its argument types and the processor.

    The fingerprint is in the file's name, so two versions can share a folder, even while both are writing to it.
    """

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        self._choose_file(signature, target_context.codegen())
        return super().load_overload(signature, target_context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._choose_file(signature, compiled.codegen)
        super().save_overload(signature, compiled)

    def _choose_file(self, signature: Any, codegen: Any) -> None:
        # Not at import: a kernel may read names that its module defines further down.
        digest = fingerprint(self._dispatcher, normalize_signature(signature), codegen.magic_tuple())
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._dispatcher.__name__}-{digest}", digest)

    def _index_key(self, signature: Any, codegen: Any) -> str:
        return "the file's only entry"


def _call_template(original: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Type a call from another kernel without its constants' values, or numba would compile one version for each."""
    return original(tuple(map(numba.types.unliteral, arguments)), keywords)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function at its first call. Use it as `@kernel`, or as `@kernel(...)` with options for `numba.njit`."""

    def compiled(plain: Function) -> Function:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(plain)
        if not numba.config.DISABLE_JIT:
            # Numba raises RuntimeError if no folder is writable. The kernel is then compiled at every start.
            with suppress(RuntimeError):
                dispatcher._cache = _FingerprintCache(dispatcher)
            dispatcher.get_call_template = partial(_call_template, dispatcher.get_call_template)
        return cast(Function, dispatcher)

    return compiled if function is None else compiled(function)


def inner_kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function that allocates nothing and that only kernels call. Python must never call it.

    It counts no references to its arrays, which would cost more than a short loop does. It has no entry from Python,
    which for large tuples of arrays would take longer to compile than the function itself.
    """
    return kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
