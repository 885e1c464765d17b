"""Keeping a worker's memory near what it has in use. This is for glibc; other C libraries are left alone."""

import asyncio
import ctypes
import platform

TRIM_SECONDS = 10.0
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3
M_ARENA_MAX = -8

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_one_heap() -> None:
    """Limits the process to one heap, with no large blocks in it. Otherwise each thread's heap keeps its peak size."""
    if _GLIBC:
        _GLIBC.mallopt(M_ARENA_MAX, 1)
        _GLIBC.mallopt(M_MMAP_THRESHOLD, 4 << 20)
        _GLIBC.mallopt(M_TRIM_THRESHOLD, 32 << 20)  # It would now stay at 128 kB, and pages would churn.


async def trim_heap() -> None:
    """Gives back the free pages between live blocks, which would otherwise add up as states come and go."""
    while _GLIBC:
        await asyncio.sleep(TRIM_SECONDS)
        await asyncio.to_thread(_GLIBC.malloc_trim, 0)
