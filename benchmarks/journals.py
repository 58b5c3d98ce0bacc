"""What durable instances cost as they become many, and as they become old."""

import os
import random
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from harness import HERE, Processes, Server, build, free_ports, table
from memory import LOOK_UPS, post


class Shop:
    """The one role of durable.chor, on a journal of its own."""

    def __init__(self, processes: Processes) -> None:
        self.processes, self.port = processes, free_ports(1)[0]
        self.folder = Path(processes.enter_context(tempfile.TemporaryDirectory()))
        self.server = self.start()[0]

    def start(self) -> tuple[Server, float]:
        """Also gives the seconds until it was ready."""
        binary, began = build("durable")["Shop"], time.perf_counter()
        server = Server(self.port, self.processes.spawn(binary, CHORGEN_LISTEN=f"127.0.0.1:{self.port}", CHORGEN_DATA=str(self.folder)))
        while True:
            try:
                if "ready" in get(server, "/-/ready"):
                    return server, time.perf_counter() - began
            except ConnectionError:
                time.sleep(0.0005)

    def restart(self, how: signal.Signals = signal.SIGKILL) -> float:
        os.kill(self.server.pid, how)
        os.waitid(os.P_PID, self.server.pid, os.WEXITED | os.WNOWAIT)
        self.server, seconds = self.start()
        return seconds

    def waiting(self) -> int:
        lines = get(self.server, "/-/metrics").splitlines()
        return sum(int(line.split()[-1]) for line in lines if line.startswith("chorgen_durable_instances") and "waiting" in line)

    def mebibytes(self) -> float:
        return sum(file.stat().st_size for file in self.folder.iterdir()) / 2**20


def get(server: Server, path: str) -> str:
    with server.connect() as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()


def grow(shop: Shop, first: int, last: int, trials: int) -> list[str]:
    """Adds the orders with these numbers, and a few more."""
    began, url = time.perf_counter(), f"http://127.0.0.1:{shop.port}/order"
    subprocess.run(["wrk", "-t1", "-c256", "-d1h", "-s", HERE / "orders.lua", url, "--", str(first), str(last)], stdout=subprocess.DEVNULL, check=True)
    rate, times = (last - first) / (time.perf_counter() - began), []
    time.sleep(1)
    count, peak = shop.waiting(), shop.server.kibibytes("VmHWM") / 1024
    ready = median(shop.restart() for _ in range(trials))
    with shop.server.connect() as connection:
        for number in random.Random(0).sample(range(first + 10, last), LOOK_UPS):
            began = time.perf_counter()
            post(connection, "/paid", {"order_id": f"o-{number}", "amount": 1})
            times.append(time.perf_counter() - began)
    return [f"{count:,}", f"{rate:,.0f}", f"{peak:.0f} MiB", f"{shop.mebibytes():.0f} MiB", f"{ready * 1e3:.0f} ms", f"{median(times) * 1e6:.0f} µs"]


def crowd(trials: int) -> None:
    with Processes() as processes:
        shop = Shop(processes)
        rows = [grow(shop, 0, 100_000, trials), grow(shop, 102_000, 1_002_000, trials)]
    table(["Waiting instances", "Begun each second", "Peak memory", "Journal", "Ready after a kill", "`POST /paid`, median"], rows)


def recovery(rounds: int) -> tuple[float, float]:
    """The journal's bytes at the last round, and the seconds from a start to the taking of the input."""
    with Processes() as processes:
        shop = Shop(processes)
        with shop.server.connect() as connection:
            post(connection, "/spin", {"rounds": rounds}, Prefer="respond-async")
        while not shop.waiting():
            time.sleep(0.05)
        size = next(float(line.split()[-1]) for line in get(shop.server, "/-/metrics").splitlines() if line.startswith("chorgen_journal_bytes"))
        ready, began = shop.restart(), time.perf_counter()
        with shop.server.connect() as connection:
            post(connection, "/paid", {"order_id": "spin", "amount": 1})
        return size, ready + time.perf_counter() - began


def age(trials: int) -> None:
    figures = {rounds: [recovery(rounds) for _ in range(trials)] for rounds in (100_000, 1_000_000)}
    rows = [[f"{rounds:,}", f"{median(it[0] for it in runs) / 1024:.0f} KiB", f"{median(it[1] for it in runs) * 1e3:.0f} ms"] for rounds, runs in figures.items()]
    table(["Rounds", "Journal's pages in use", "Time to recover"], rows)
