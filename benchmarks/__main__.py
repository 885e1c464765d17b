"""Prints the figures of docs/performance.md, and of the sizing in docs/operations.md."""

import os
import sys
from importlib import import_module

import psutil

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
MOST_STOLEN_PERCENT = 2
"""A virtual machine's host may give its cores to others. Beyond this share of the time, latencies show it."""


def main(topics: list[str]) -> None:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"unknown topic {', '.join(sorted(unknown))}; the topics are {', '.join(TOPICS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    print("| Work | Aftershock | Against | Result | Target |\n| --- | --- | --- | --- | --- |")
    psutil.cpu_times_percent()
    for topic in topics or TOPICS:
        for row in import_module(f"benchmarks.{topic}").rows():
            verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
            print(f"| {row.work} | {row.ours} | {row.against} | {row.result} | {row.target}{verdict} |", flush=True)
        if (stolen := getattr(psutil.cpu_times_percent(), "steal", 0)) > MOST_STOLEN_PERCENT:
            print(f"{topic}: the host took {stolen:.0f}% of the processor time; run it again", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])
