"""Prints the figures of docs/performance.md, and of the sizing in docs/operations.md."""

import os
import sys
from importlib import import_module

TOPICS = (
    "loss",
    "recompute",
    "books",
    "sectors",
    "release",
    "likelihood",
    "bootstrap",
    "spreads",
    "replay",
    "reading",
    "desk",
    "long_history",
    "simulator",
    "kafka",
    "feeds",
    "sizing",
    "memory",
)


def main(topics: list[str]) -> None:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"unknown topic {', '.join(sorted(unknown))}; the topics are {', '.join(TOPICS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| Work | Aftershock | Against | Result | Target |\n| --- | --- | --- | --- | --- |")
    for topic in topics or TOPICS:
        for row in import_module(f"benchmarks.{topic}").rows():
            verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
            print(f"| {row.work} | {row.ours} | {row.against} | {row.result} | {row.target}{verdict} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
