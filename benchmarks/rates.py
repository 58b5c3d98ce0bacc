"""Generated services beside hand-written ones, a monolith, ChoRus and a bare socket."""

from dataclasses import dataclass
from functools import partial
from statistics import median

from harness import Processes, Server, expect, free_ports, interleave, pair, peers, table

ROUNDS = 20_000
# A round's time cannot be seen from outside, so the percentile is that of rallies this short.
SHORT_ROUNDS = 10
MANY, ONE, RALLY = "checkout, 64 connections", "checkout, 1 connection", "ping-pong"
TARGETS = [
    (MANY, "by hand", 3.0),
    (MANY, "monolith", 0.5),
    (ONE, "by hand", 2.0),
    (RALLY, "by hand", 1.4),
    (RALLY, "ChoRus", 2.2),
    (RALLY, "bare socket", 0.9),
]


@dataclass(frozen=True)
class Trial:
    rate: float
    p99_milliseconds: float | None = None


def load(server: Server, path: str, body: object, connections: int, seconds: int) -> Trial:
    report = server.load(path, body, connections, seconds)
    expect(report.errors, 0)
    return Trial(report.requests / report.microseconds * 1e6, report.p99_microseconds / 1e3)


def checkout(server: Server, path: str, connections: int) -> Trial:
    server.call(path, {"item": "book"}, {"in_stock": True, "receipt": "paid 400"})
    return load(server, path, {"item": "book"}, connections, 3)


def rally(server: Server) -> Trial:
    seconds = server.call("/rally", {"rounds": ROUNDS}, ROUNDS)
    return Trial(ROUNDS / seconds, load(server, "/rally", {"rounds": SHORT_ROUNDS}, 1, 1).p99_milliseconds)


def rally_of(binary: str, ports: int) -> Trial:
    return Trial(pair(binary, ports, ROUNDS))


def describe(trials: list[Trial]) -> list[str]:
    rates = [trial.rate for trial in trials]
    p99s = [trial.p99_milliseconds for trial in trials if trial.p99_milliseconds is not None]
    return [f"{median(rates):,.0f}", f"{min(rates):,.0f} to {max(rates):,.0f}", f"{median(p99s):.2f} ms" if p99s else ""]


def ratios(trials: int) -> None:
    with Processes() as processes:
        shop, a = processes.deploy("checkout")["Shop"], processes.deploy("ping_pong")["A"]
        binary, ports = peers() / "by_hand", free_ports(3)
        by_hand, *_ = [processes.serve(port, binary, *ports[position : position + 2]) for position, port in enumerate(ports)]
        shops = {"chorgen": (shop, "/checkout"), "by hand": (by_hand, "/checkout"), "monolith": (by_hand, "/monolith")}
        contenders = {
            (workload, name): partial(checkout, server, path, connections)
            for workload, connections in ((MANY, 64), (ONE, 1))
            for name, (server, path) in shops.items()
        }
        contenders[RALLY, "chorgen"] = partial(rally, a)
        contenders[RALLY, "by hand"] = partial(rally, by_hand)
        contenders[RALLY, "ChoRus"] = partial(rally_of, "chorus", 2)
        contenders[RALLY, "bare socket"] = partial(rally_of, "bare_tcp", 1)
        results = interleave(trials, contenders)
    table(["Workload", "Contender", "Each second", "Range", "99th percentile"], ([*key, *describe(results[key])] for key in results))
    rate = {key: median(trial.rate for trial in figures) for key, figures in results.items()}
    rows = [[work, other, f"{rate[work, 'chorgen'] / rate[work, other]:.2f}×", f"{least}×"] for work, other, least in TARGETS]
    table(["Workload", "Against", "Ratio", "Target"], rows)
