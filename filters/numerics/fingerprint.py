"""A digest of everything that numba compiles into a kernel, which is the same in every process.

It covers the kernel's code, defaults and options, the values of the globals and module attributes that it names, and
in the same way the kernels that it calls. Files' paths and times, line numbers and comments are no part of it.
"""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_VERSIONS = (sys.version, numba.__version__, np.__version__)
_COVERED_BY_VERSIONS = sys.stdlib_module_names | {"numba", "numpy"}


def fingerprint(*values: Any) -> str:
    """Give 32 hexadecimal digits for kernels, numba types and plain values. They change if any of the values does."""
    return hashlib.sha256(repr(_describe((_VERSIONS, values), set())).encode()).hexdigest()[:32]


def _describe(value: Any, seen: set[FunctionType]) -> Any:
    """Turn a value into nested lists of text. `seen` collects the functions met so far, which are then only named."""
    match value:
        case np.ndarray() | np.generic():
            layout = [value.dtype.descr, value.shape, value.strides]
            return [repr(type(value)), repr(layout), hashlib.sha256(value.tobytes()).hexdigest()]
        case tuple() | list():
            return [_describe(type(value), seen), *(_describe(item, seen) for item in value)]
        case set() | frozenset():
            return sorted(map(repr, value))
        case Mapping():
            return _describe(sorted(value.items(), key=lambda item: repr(item[0])), seen)
        case numba.types.Type():
            return [type(value).__name__, _describe(value.key, seen)]
        case EnumMeta():
            return [repr(value), _describe(value.__members__, seen)]
        case type() if hasattr(value, "_fields"):
            return [repr(value), repr(value._fields), _describe(getattr(value, "_field_defaults", None), seen)]
        case CodeType():
            arguments = (value.co_argcount, value.co_kwonlyargcount, value.co_flags)
            names = (value.co_names, value.co_varnames, value.co_freevars)
            return _describe((value.co_code, value.co_exceptiontable, value.co_consts, arguments, names), seen)
        case FunctionType():
            return _describe_function(value, seen)
        case _ if hasattr(value, "__wrapped__"):  # A kernel, or a function under another of numba's decorators.
            options = [getattr(value, name, None) for name in ("targetoptions", "locals")]
            return _describe((value.__wrapped__, options), seen)
    # An unknown object shows its address here, so it costs a compilation and never gives stale code.
    return repr(value)


def _describe_function(function: FunctionType, seen: set[FunctionType]) -> Any:
    name = f"{function.__module__}.{function.__qualname__}"
    if function in seen or _is_covered_by_versions(name):
        return name
    seen.add(function)
    code = function.__code__
    names = sorted(set(_names_in(code)))
    closure = {key: cell.cell_contents for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)}
    read = {key: function.__globals__[key] for key in names if key in function.__globals__} | closure
    defaults = (function.__defaults__, function.__kwdefaults__)
    return [name, _describe((code, defaults, list(_values_read(read, names, ()))), seen)]


def _names_in(code: CodeType) -> Iterator[str]:
    """The names of the globals and attributes that the code uses, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _values_read(read: Mapping[str, Any], names: list[str], within: tuple[ModuleType, ...]) -> Iterator[Any]:
    """Pairs of a name and its value. A module stands for those of its attributes that are among `names`."""
    for key, value in read.items():
        if not isinstance(value, ModuleType):
            yield key, value
            continue
        yield key, value.__name__
        if value not in within and not _is_covered_by_versions(value.__name__):
            attributes = {name: getattr(value, name) for name in names if hasattr(value, name)}
            yield from _values_read(attributes, names, (*within, value))


def _is_covered_by_versions(dotted_name: str) -> bool:
    return dotted_name.partition(".")[0] in _COVERED_BY_VERSIONS
