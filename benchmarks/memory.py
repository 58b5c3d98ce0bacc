"""What a role holds when it is idle, while instances wait, after many messages, and under overload."""

import json
import random
import time
from http.client import HTTPConnection
from statistics import median

from harness import Processes, Server, expect, table

LOOK_UPS = 1000


def post(connection: HTTPConnection, path: str, body: object, **headers: str) -> None:
    connection.request("POST", path, json.dumps(body).encode(), {"Content-Type": "application/json", **headers})
    response = connection.getresponse()
    expect((response.status, response.read())[0], 202)


def live_instances(shop: Server) -> int:
    with shop.connect() as connection:
        connection.request("GET", "/-/metrics")
        lines = connection.getresponse().read().decode().splitlines()
    return next(int(line.split()[-1]) for line in lines if line.replace("{", " ").startswith("chorgen_instances "))


def crowd(count: int) -> list[str]:
    with Processes() as processes:
        shop = processes.deploy("webhook")["Shop"]
        shop.call("/order", {"id": "first", "patience": 1}, "no payment for first")
        before, times = shop.kibibytes(), []
        with shop.connect() as connection:
            for number in range(count):
                post(connection, "/order", {"id": f"o-{number}", "patience": 3_600_000}, Prefer="respond-async")
            expect(live_instances(shop), count)
            each = (shop.kibibytes() - before) / count
            for number in random.Random(0).sample(range(count), LOOK_UPS):
                began = time.perf_counter()
                post(connection, "/paid", {"order_id": f"o-{number}", "amount": 1})
                times.append(time.perf_counter() - began)
    return [f"{count:,}", f"{each:.2f} KiB", f"{median(times) * 1e6:.0f} µs"]


def waiting(_trials: int) -> None:
    table(["Waiting instances", "Memory for each", "`POST /paid`, median"], [crowd(10_000), crowd(100_000)])


def idle(_trials: int) -> None:
    with Processes() as processes:
        roles = processes.deploy("checkout")
        roles["Shop"].call("/checkout", {"item": "book"}, {"in_stock": True, "receipt": "paid 400"})
        time.sleep(1)
        table(["Idle role", "Resident memory"], ([role, f"{server.kibibytes() / 1024:.1f} MiB"] for role, server in roles.items()))


def stream(count: int) -> list[str]:
    with Processes() as processes:
        roles = processes.deploy("growth")
        seconds = roles["A"].call("/stream", {"n": count}, count)
        return [f"{count:,}", *(f"{server.kibibytes('VmHWM') / 1024:.1f} MiB" for server in roles.values()), f"{seconds:.1f} s"]


def messages(_trials: int) -> None:
    table(["Messages", "Sender's peak", "Receiver's peak", "Time"], [stream(1_000_000), stream(10_000_000)])


def overload(_trials: int) -> None:
    """Ten times as many callers as the role has room for, each of which calls again at once."""
    with Processes() as processes:
        shop, rows = processes.deploy("checkout", CHORGEN_LIMIT_INSTANCES="50")["Shop"], []
        for seconds in (3, 30):
            report = shop.load("/checkout", {"item": "book"}, 500, seconds)
            peak = f"{shop.kibibytes('VmHWM') / 1024:.1f} MiB"
            rows.append([f"{seconds} s", f"{report.requests - report.errors:,}", f"{report.errors:,}", peak])
        time.sleep(0.1)
        shop.call("/checkout", {"item": "book"}, {"in_stock": True, "receipt": "paid 400"})
    table(["Overload for", "Served", "Refused", "Peak memory"], rows)
