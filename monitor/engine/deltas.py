"""Compressing bytes against an earlier version of them, so that what is stored follows what changed."""

import zstandard

_LEVEL = 3


def compress(content: bytes, base: bytes = b"") -> bytes:
    """
    >>> base = bytes(range(256)) * 99
    >>> decompress(compress(base + b"!", base), base) == base + b"!"
    True
    """
    # The window must reach back over the whole base, and the table of matches must be able to hold it.
    reach = max((len(base) + len(content)).bit_length(), 12)
    parameters = zstandard.ZstdCompressionParameters.from_level(_LEVEL, window_log=reach, hash_log=reach - 3)
    return zstandard.ZstdCompressor(compression_params=parameters, dict_data=_dictionary(base)).compress(content)


def decompress(compressed: bytes, base: bytes = b"") -> bytes:
    return zstandard.ZstdDecompressor(dict_data=_dictionary(base)).decompress(compressed)


def _dictionary(base: bytes) -> zstandard.ZstdCompressionDict | None:
    return zstandard.ZstdCompressionDict(base, dict_type=zstandard.DICT_TYPE_RAWCONTENT) if base else None
