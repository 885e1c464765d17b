"""The scanner and the columns against msgspec on mutated quotes, and odd events through the ledger to SQL."""

import argparse
import random
import secrets
import tempfile
import time

from tests.support.records import FEED, check_round_trip, compare_with_the_parser, damaged, feed_record, quote_record

RECORDS_A_ROUND = 20_000


def mutated(rng: random.Random) -> bytes:
    record = quote_record(rng)
    for _ in range(rng.randrange(4)):
        place = rng.randrange(len(record))
        other = quote_record(rng)
        start = rng.randrange(len(other))
        record = rng.choice(
            [
                damaged(rng, record),
                record[:place] + record[place : place + 3].swapcase() + record[place + 3 :],
                record[:place] + other[start : start + rng.randrange(30)] + record[place:],
                record[:place] + str(rng.getrandbits(rng.randrange(1, 70))).encode() + record[place + 1 :],
                record[: place + 1] + rng.randbytes(1) + record[place + 2 :],
            ]
        )
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9))
    given = parser.parse_args()
    deadline = time.monotonic() + given.seconds
    seed = given.seed
    while time.monotonic() < deadline:
        print(f"seed {seed}:", end=" ", flush=True)
        rng = random.Random(seed)
        share = compare_with_the_parser([mutated(rng) for _ in range(RECORDS_A_ROUND)]).scanned
        for feed in (None, FEED):
            compare_with_the_parser([feed_record(rng, odd=0.5) for _ in range(RECORDS_A_ROUND // 2)], feed)
        with tempfile.TemporaryDirectory() as folder:
            counts = check_round_trip(f"sqlite:///{folder}/monitor.db", seed)
        print(f"the scanner took {share:.0%} of {RECORDS_A_ROUND:,} records, as msgspec does; odd events: {counts}")
        seed += 1


if __name__ == "__main__":
    main()
