#!/usr/bin/env python3
"""Measures chorgen, and prints the tables of docs/reference/performance.md. It needs Linux, cargo and wrk.

It builds the compiler, unless $CHORGEN names one.
"""

import argparse
import os
import shutil
from collections.abc import Callable

import builds
import journals
import memory
import rates
import values

PARTS: dict[str, Callable[[int], None]] = {
    "ratios": rates.ratios,
    "waiting": memory.waiting,
    "idle": memory.idle,
    "messages": memory.messages,
    "overload": memory.overload,
    "crowd": journals.crowd,
    "age": journals.age,
    "loops": values.loops,
    "bytes": values.bulk,
    "check": builds.check,
    "cargo-check": builds.cargo_check,
    "clean-build": builds.clean_build,
    "rebuild": builds.rebuild,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--trials", type=int, default=5, help="for ratios, crowd, age, loops, bytes, check and clean-build (default: 5)")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part `{unknown[0]}`; the parts are {', '.join(PARTS)}")
    if arguments.trials < 1:
        parser.error("--trials must be at least 1")
    if {"ratios", "overload", "crowd"} & {*parts} and not shutil.which("wrk"):
        parser.error("`ratios`, `overload` and `crowd` need wrk, which is not on the PATH")
    for part in parts:
        print(f"## {part} ({os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f})\n", flush=True)
        PARTS[part](arguments.trials)


if __name__ == "__main__":
    main()
