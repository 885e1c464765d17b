"""Reading plain quotes straight from their bytes into columns, with no Python object on the way.

The scanner takes a record only if it is a valid senior quote by spread and tenor, or an array of them, in plain form:
flat, under the events' own field names, with an ISO time and a tenor in whole months or years. It rejects nothing.
Whatever it leaves goes to `quote_columns` and `parsing`, which would give the same quotes for what it takes.
"""

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Flags, Ints, Records
from filters.numerics.compiled import kernel
from monitor.domain.events import DEFAULT_RECOVERY, LARGEST_SPREAD, SMALLEST_SPREAD
from monitor.domain.names import LONGEST_NAME
from monitor.domain.times import DAY, LONGEST_TERM, SECOND
from monitor.ingest.batch import QUOTE

Bytes = NDArray[np.uint8]

FAILED = -(2**62)
SHORTEST_QUOTE = 50
ESCAPED = -1
EXACT_POWERS_OF_TEN = 22

_QUOTE_MARK = ord('"')
_BACKSLASH = ord("\\")
_COMMA = ord(",")
_COLON = ord(":")
_DASH = ord("-")
_PLUS = ord("+")
_DOT = ord(".")
_ZERO = ord("0")
_SPACE = ord(" ")
_LINE_END = ord("\n")

# A word of up to eight bytes is compared as one number.
_TYPE = int.from_bytes(b"type")
_TIME = int.from_bytes(b"time")
_NAME = int.from_bytes(b"name")
_BP = int.from_bytes(b"bp")
_TENOR = int.from_bytes(b"tenor")
_RECOVERY = int.from_bytes(b"recovery")
_ID = int.from_bytes(b"id")
_MARKET = int.from_bytes(b"market")
_TIER = int.from_bytes(b"tier")
_SPREAD = int.from_bytes(b"spread")
_SENIOR = (int.from_bytes(b"SNRFOR"), int.from_bytes(b"senior"))
_LEFT_TO_PARSE = tuple(map(int.from_bytes, (b"upfront", b"price", b"maturity", b"revision")))
_READ = (_TYPE, _TIME, _NAME, _BP, _TENOR, _RECOVERY, _ID, _MARKET, _TIER)
_CASE_BITS = 0x2020202020202020
_IN_ANY_CASE = tuple(key | _CASE_BITS for key in (*_READ, *_LEFT_TO_PARSE))


@kernel
def _skip_space(text: Bytes, at: int) -> int:
    while text[at] == _SPACE or text[at] == ord("\t") or text[at] == ord("\r"):
        at += 1
    return at


@kernel
def _escaped_string_end(text: Bytes, at: int) -> int:
    """Where a string closes that goes on at `at`, or FAILED if it has a control character or a surrogate."""
    while text[at] != _QUOTE_MARK:
        if text[at] < _SPACE:
            return FAILED
        if text[at] == _BACKSLASH:
            at += 1
            if text[at] == ord("u"):
                code = 0
                for _ in range(4):
                    at += 1
                    if _ZERO <= text[at] <= _ZERO + 9:
                        code = 16 * code + text[at] - _ZERO
                    elif ord("a") <= text[at] | 0x20 <= ord("f"):
                        code = 16 * code + (text[at] | 0x20) - ord("a") + 10
                    else:
                        return FAILED
                if code < _SPACE or 0xD800 <= code <= 0xDFFF:
                    return FAILED
            elif text[at] != _QUOTE_MARK and text[at] != _BACKSLASH and text[at] != ord("/"):
                return FAILED
        at += 1
    return at


@kernel
def _string_end(text: Bytes, at: int) -> tuple[int, int]:
    """Where the string that starts at `at` closes, or FAILED; and its bytes as a number if it is short, or ESCAPED."""
    end = at
    word = 0
    while text[end] != _QUOTE_MARK:
        if text[end] < _SPACE or text[end] == _BACKSLASH:
            return _escaped_string_end(text, end), ESCAPED
        word = word << 8 | text[end]
        end += 1
    return end, word if end - at <= 8 else 0


@kernel
def _digits(text: Bytes, at: int, count: int) -> int:
    """The number in `count` digits from `at`, or -1 if one is not a digit."""
    number = 0
    for place in range(at, at + count):
        if not _ZERO <= text[place] <= _ZERO + 9:
            return -1
        number = 10 * number + text[place] - _ZERO
    return number


@kernel
def _exponent(text: Bytes, at: int) -> tuple[int, int]:
    """Where the exponent whose letter is at `at` ends, or FAILED; and its value."""
    first = at + 2 if text[at + 1] == _PLUS or text[at + 1] == _DASH else at + 1
    end = first
    while _ZERO <= text[end] <= _ZERO + 9:
        end += 1
    if not 1 <= end - first <= 3:
        return FAILED, 0
    return end, _digits(text, first, end - first) * (-1 if text[at + 1] == _DASH else 1)


@kernel
def _number(text: Bytes, at: int) -> tuple[int, float]:
    """Where an unsigned decimal of up to 18 digits ends, or FAILED; and the nearest float."""
    end = at
    whole = 0
    scale = 1.0
    dot = -1
    while _ZERO <= text[end] <= _ZERO + 9 or (text[end] == _DOT and dot < 0):
        if text[end] == _DOT:
            dot = end
        else:
            whole = 10 * whole + text[end] - _ZERO
            scale *= 10.0 if dot >= 0 else 1.0
        end += 1
    leading = (end if dot < 0 else dot) - at
    if leading == 0 or dot == end - 1 or end - at > 18 + (dot >= 0) or (leading > 1 and text[at] == _ZERO):
        return FAILED, 0.0
    if text[end] | 0x20 == ord("e"):
        decimals = 0 if dot < 0 else end - dot - 1
        end, power = _exponent(text, end)
        power -= decimals
        if end == FAILED or abs(power) > EXACT_POWERS_OF_TEN or (power > 0 and whole >= 2**53):
            return FAILED, 0.0
        scale = 1.0
        for _ in range(abs(power)):
            scale *= 10.0
        if power > 0:
            return end, whole * scale
    value = whole / scale
    if whole >= 2**53:  # The digits were rounded before the division: put back what that lost (Dekker, 1971).
        big_value = value * 134217729.0
        big_scale = scale * 134217729.0
        value_high = big_value - (big_value - value)
        scale_high = big_scale - (big_scale - scale)
        value_low = value - value_high
        scale_low = scale - scale_high
        product = value * scale
        lost = value_high * scale_high - product + value_high * scale_low + value_low * scale_high
        value += ((whole - int(product)) - (lost + value_low * scale_low)) / scale
    return end, value


@kernel
def _day_number(year: int, month: int, day: int) -> int:
    """The days from 1970-01-01 to a date."""
    # Years that start in March end with the leap day, and their months have lengths in a regular pattern.
    years = year - 1 if month < 3 else year
    months = month + 9 if month < 3 else month - 3
    return 365 * years + years // 4 - years // 100 + years // 400 + (153 * months + 2) // 5 + day - 719469


@kernel
def _instant(text: Bytes, at: int, end: int) -> int:
    """The instant of the ISO date or full time between `at` and `end`, or FAILED."""
    if end - at < 10 or text[at + 4] != _DASH or text[at + 7] != _DASH:
        return FAILED
    year = _digits(text, at, 4)
    month = _digits(text, at + 5, 2)
    day = _digits(text, at + 8, 2)
    days = _day_number(year, month, day)
    if year < 1 or not 1 <= month <= 12 or day < 1 or days >= _day_number(year + month // 12, month % 12 + 1, 1):
        return FAILED
    if end - at == 10:
        return days * DAY
    ahead = 0
    if text[end - 1] == ord("Z"):
        end -= 1
    elif end - at >= 25 and text[end - 3] == _COLON and (text[end - 6] == _PLUS or text[end - 6] == _DASH):
        hours = _digits(text, end - 5, 2)
        minutes = _digits(text, end - 2, 2)
        if not (0 <= hours < 24 and 0 <= minutes < 60):
            return FAILED
        ahead = (60 * hours + minutes) * (1 if text[end - 6] == _PLUS else -1)
        end -= 6
    if end - at < 19 or text[at + 10] != ord("T") or text[at + 13] != _COLON or text[at + 16] != _COLON:
        return FAILED
    hour = _digits(text, at + 11, 2)
    minute = _digits(text, at + 14, 2)
    second = _digits(text, at + 17, 2)
    places = end - at - 20
    fraction = 0
    if places >= 0:
        fraction = _digits(text, at + 20, places) if text[at + 19] == _DOT and 1 <= places <= 9 else -1
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60 and fraction >= 0):
        return FAILED
    microseconds = fraction if places in (-1, 6) else fraction * SECOND // 10**places
    return int(days * DAY + ((hour * 60 + minute - ahead) * 60 + second) * SECOND + microseconds)


@kernel
def id_hash(text: Bytes) -> int:
    """The FNV-1a hash of the bytes, made odd so that it is never 0."""
    mixed = -3750763034362895579
    for byte in text:
        mixed = (mixed ^ byte) * 1099511628211
    return mixed | 1


def text_hash(text: str) -> int:
    return id_hash(np.frombuffer(text.encode(), np.uint8))


@kernel
def _place_of(numbers: Ints, wanted: int) -> int:
    for place in range(len(numbers)):
        if numbers[place] == wanted:
            return place
    return FAILED


@kernel
def _tenor(text: Bytes, at: int, end: int) -> float:
    """The years in a tenor such as 6m or 5y between `at` and `end`. It is not above 0 for any other text."""
    count = _digits(text, at, end - at - 1) if 2 <= end - at <= 5 else 0
    unit = text[end - 1] | 0x20
    return count / 12 if unit == ord("m") else float(count) if unit == ord("y") else 0.0


@kernel
def _quote(text: Bytes, at: int, quote: Records, markets: Ints) -> tuple[int, int, int, int]:
    """Fill in the quote whose `{` is at `at`. Returns where it ends, or FAILED; its name's bounds; and its market."""
    failed = (FAILED, 0, 0, 0)
    is_spread = False
    name = 0
    name_end = 0
    market = -1
    quote["time"] = FAILED
    quote["bp"] = 0
    quote["tenor"] = 5
    quote["recovery"] = DEFAULT_RECOVERY
    quote["id"] = quote["maturity"] = quote["coupon_bp"] = quote["revision"] = quote["tier"] = 0
    while text[at] != ord("}"):
        at = _skip_space(text, at + 1)
        end, key = _string_end(text, at + 1) if text[at] == _QUOTE_MARK else (FAILED, 0)
        if end == FAILED or key == ESCAPED or (key not in _READ and key | _CASE_BITS in _IN_ANY_CASE):
            return failed
        if text[at + 1] == ord("_") and text[at + 2] == ord("_"):  # Debezium's marks, such as __deleted.
            return failed
        at = _skip_space(text, end + 1)
        if text[at] != _COLON:
            return failed
        at = _skip_space(text, at + 1)
        if text[at] == _QUOTE_MARK:
            at += 1
            end, word = _string_end(text, at)
            if end == FAILED or end - at > LONGEST_NAME or key in (_BP, _RECOVERY):
                return failed
            if (key == _TIER and word not in _SENIOR) or (word == ESCAPED and key in (_ID, _MARKET, _TIME, _TENOR)):
                return failed
            if key == _TYPE:
                if word != _SPREAD:
                    return failed
                is_spread = True
            elif key == _NAME:
                name = at
                name_end = end
            elif key == _TIME:
                quote["time"] = _instant(text, at, end)
            elif key == _TENOR:
                quote["tenor"] = _tenor(text, at, end)
            elif key == _ID:
                quote["id"] = id_hash(text[at:end])
            elif key == _MARKET:
                market = _place_of(markets, id_hash(text[at:end]))
            end += 1
        else:
            end, value = _number(text, at)
            if end == FAILED or key in (_TYPE, _NAME, _TIME, _TENOR, _MARKET, _TIER):
                return failed
            if key == _BP:
                quote["bp"] = value
            elif key == _RECOVERY:
                quote["recovery"] = value
            elif key == _ID:
                if _digits(text, at, end - at) < 0:
                    return failed
                quote["id"] = id_hash(text[at:end])
        at = _skip_space(text, end)
        if text[at] != _COMMA and text[at] != ord("}"):
            return failed
    # A name that starts with a visible ASCII character cannot be blank.
    valid = is_spread and market != FAILED and name_end > name and _SPACE < text[name] < 127 and quote["recovery"] < 1
    valid = valid and text[name] != _BACKSLASH
    valid = valid and SMALLEST_SPREAD <= quote["bp"] <= LARGEST_SPREAD and 0 < quote["tenor"] <= LONGEST_TERM
    return (at + 1, name, name_end, market) if valid else failed


@kernel
def scan(
    text: Bytes, ends: Ints, offsets: Ints, markets: Ints, earliest: int, latest: int, largest: int
) -> tuple[Flags, Records, Ints, Bytes]:
    """Read the plain quotes among the records in `text`, each of which is followed by a line end at `ends`.

    `markets` holds the `id_hash` of each market's name. A record is left alone if it is longer than `largest` bytes, or
    has a time outside `earliest` to `latest`.

    Returns which records were read, their quotes, each quote's market or -1, and the quotes' names as JSON spells
    them, one a line.
    """
    scanned = np.zeros(len(ends), np.bool_)
    quotes = np.empty(len(text) // SHORTEST_QUOTE + 1, QUOTE)
    market_of = np.empty(len(quotes), np.int64)
    names = np.empty(len(text), np.uint8)
    count = 0
    used = 0
    for record in range(len(ends)):
        start = ends[record - 1] + 1 if record else 0
        count_before = count
        used_before = used
        at = _skip_space(text, start)
        is_array = text[at] == ord("[")
        while at != FAILED:
            at = _skip_space(text, at + is_array)
            if text[at] != ord("{"):
                break
            at, name, name_end, market_of[count] = _quote(text, at, quotes[count], markets)
            if at == FAILED or not earliest <= quotes[count]["time"] <= latest:
                break
            quotes[count]["offset"] = offsets[record]
            quotes[count]["name"] = count
            for place in range(name, name_end):
                names[used + place - name] = text[place]
            used += name_end - name + 1
            names[used - 1] = _LINE_END
            count += 1
            at = _skip_space(text, at)
            if not is_array or text[at] != _COMMA:
                if not is_array or text[at] == ord("]"):
                    at = _skip_space(text, at + is_array)  # A record may bring a line end of its own.
                    scanned[record] = (
                        text[at] == _LINE_END and at + 1 >= ends[record] and ends[record] <= start + largest
                    )
                break
        if not scanned[record]:
            count = count_before
            used = used_before
    return scanned, quotes[:count], market_of[:count], names[:used]
