"""Values that grow in a loop, and large ones on a link."""

from functools import partial
from statistics import median

from harness import Processes, Server, interleave, pair, table

STEPS = (100_000, 1_000_000)
LOOPS = {"`push`": "/pushes", "`insert`": "/inserts", "`+` on a string, a list and bytes": "/joins"}
MEBIBYTES_IN_A_TRIAL = 1000


def loops(trials: int) -> None:
    with Processes() as processes:
        a = processes.deploy("growth")["A"]
        times = interleave(trials, {(name, n): partial(a.call, path, {"n": n}, n) for name, path in LOOPS.items() for n in STEPS})
    rows = []
    for name in LOOPS:
        small, large = (median(times[name, n]) for n in STEPS)
        rows.append([name, f"{small * 1e3:.1f} ms", f"{large * 1e3:.1f} ms", f"{large / small:.1f}×"])
    table(["Loop", *(f"{n:,} steps" for n in STEPS), "Growth"], rows)


def over_link(a: Server, size: int, rounds: int) -> float:
    """Rounds in a second. The time includes making the value."""
    return rounds / a.call("/bulk", {"size": size, "rounds": rounds}, size * rounds)


def bulk(trials: int) -> None:
    rows = []
    with Processes() as processes:
        a = processes.deploy("growth")["A"]
        for mebibytes in (1, 10):
            size, rounds = mebibytes << 20, MEBIBYTES_IN_A_TRIAL // mebibytes
            contenders = {"link": partial(over_link, a, size, rounds), "bare": partial(pair, "bare_bulk", 1, size, rounds)}
            link, bare = (median(rates) * mebibytes for rates in interleave(trials, contenders).values())
            rows.append([f"{mebibytes} MiB", f"{link:,.0f} MiB/s", f"{bare:,.0f} MiB/s", f"{link / bare:.2f}×"])
    table(["`Bytes` value", "Link", "Bare socket", "Ratio"], rows)
