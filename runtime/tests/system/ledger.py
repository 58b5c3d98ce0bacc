"""The roles of ledger.chor as operating-system processes, with their journals and what their methods have done."""
import http.client
import os
import random
import shutil
import subprocess
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from support import free_ports, request, wait_until

ROLES = ["shop", "depot", "bank"]
OPERATOR = {"Authorization": "Bearer operator"}
HOUR = 3_600_000


class Effect(NamedTuple):
    key: str
    detail: str
    number: int
    headers: str


class Ledger(ExitStack):
    """Kills what it started. A replica is named by its role, and perhaps a digit."""

    def __init__(self, binaries: Path, folder: Path) -> None:
        super().__init__()
        self.binaries, self.folder = binaries, folder
        self.ports = dict(zip(ROLES, free_ports(len(ROLES))))
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self.settings = {"CHORGEN_TOKEN": "operator"}
        self.control_database: Callable[..., object] = print

    def use_postgres(self) -> None:
        programs, port = max(Path("/usr/lib/postgresql").glob("*/bin")), free_ports(1)[0]
        data, user = Path(self.enter_context(tempfile.TemporaryDirectory())), "postgres" if os.geteuid() == 0 else None
        if user:
            shutil.chown(data, user)

        def tool(name: str, *arguments: str) -> None:
            subprocess.run([programs / name, "-D", "db", *arguments], cwd=data, user=user, check=True, stdout=subprocess.DEVNULL)

        tool("initdb", "--username", "postgres", "--auth", "trust", "--no-sync")
        tool("pg_ctl", "start", "-l", "log", "-o", f"-p {port} -k {data} -c listen_addresses=127.0.0.1")
        self.control_database = lambda verb: tool("pg_ctl", verb, "-l", "log", "-m", "immediate")
        self.callback(self.control_database, "stop")
        self.settings["CHORGEN_STORE"] = f"postgresql://postgres@127.0.0.1:{port}/postgres"

    def spawn(self, replica: str, **settings: str) -> subprocess.Popen[bytes]:
        urls = {role: ",".join(f"http://127.0.0.1:{port}" for name, port in self.ports.items() if role in name) for role in ROLES}
        variables = {f"CHORGEN_PEER_{role.upper()}": url for role, url in urls.items()} | self.settings | settings
        variables["CHORGEN_CHANNEL_FAIR"] = f"{urls['depot']}/-/channels/bazaar"
        variables["CHORGEN_LISTEN"] = f"127.0.0.1:{self.ports[replica]}"
        binary = self.binaries / f"ledger-{replica.rstrip('0123456789')}"
        with (self.folder / f"{replica}.log").open("a") as log:
            self.running[replica] = self.enter_context(subprocess.Popen([binary], cwd=self.folder, env=os.environ | variables, stderr=log))
        self.callback(self.running[replica].kill)
        return self.running[replica]

    def start(self, *replicas: str, **settings: str) -> None:
        """Starts the given replicas, or all."""
        for replica in replicas or self.ports:
            self.spawn(replica, **settings)
        for replica in replicas or self.ports:
            wait_until(f"{replica} is ready", lambda: self.ask(replica, "/-/ready")[0] == 200)

    def kill(self, *replicas: str) -> None:
        for replica in replicas or self.ports:
            self.running[replica].kill()
        for replica in replicas or self.ports:
            self.running[replica].wait()

    def restart(self, *replicas: str, **settings: str) -> None:
        self.kill(*replicas)
        self.start(*replicas, **settings)

    def log(self, replica: str) -> str:
        return (self.folder / f"{replica}.log").read_text()

    def data(self, role: str) -> Path:
        return self.folder / f"data/ledger-{role}"

    def ask(self, replica: str, path: str, body: object = None, headers: Mapping[str, str] = OPERATOR) -> tuple[int, Any]:
        """The status is 0 if no whole answer comes."""
        with suppress(OSError, http.client.HTTPException):
            return request(self.ports[replica], path, body, headers)
        return 0, None

    def insist(self, replica: str, path: str, body: object = None, headers: Mapping[str, str] = OPERATOR) -> tuple[int, Any]:
        """Repeats a request until it is answered."""
        deadline = time.monotonic() + 120
        while (answer := self.ask(replica, path, body, headers))[0] in (0, 503):
            assert time.monotonic() < deadline, f"{path} got {answer}"
            time.sleep(0.05)
        return answer

    def begin(self, entry: str, **arguments: object) -> str:
        status, accepted = self.ask("shop", f"/{entry}", arguments, {"Prefer": "respond-async"})
        assert status == 202, accepted
        return str(accepted["location"])

    def invoice(self, order: str, patience: int = HOUR) -> tuple[str, str]:
        """The location and the id of an instance that has reached the bank, and waits for its payment."""
        def waiting() -> set[str]:
            return {it["instance"] for it in self.ask("shop", "/-/instances")[1]["processes"] if it["waits_for"] == "paid"}

        before, location = waiting(), self.begin("invoice", id=order, patience=patience)
        wait_until("it waits for its payment", lambda: waiting() - before)
        (instance,) = waiting() - before
        wait_until("that is stored", lambda: self.ask("shop", f"/-/instances/{instance}")[1]["processes"][0].get("waits_for") == "paid")
        return location, instance

    def outcome(self, location: str) -> tuple[int, Any]:
        wait_until("the call has ended", lambda: self.insist("shop", location)[0] != 202)
        return self.insist("shop", location)

    def pay(self, order: str, amount: int = 1) -> None:
        wait_until("the payment is taken", lambda: self.ask("shop", "/paid", {"order_id": order, "amount": amount})[0] == 202)

    def instances(self, replica: str, state: str = "") -> list[Any]:
        return list(self.insist(replica, f"/-/instances?state={state}")[1]["instances"])

    def make(self, step: str, behaviour: str) -> None:
        (self.folder / f"{step}.does").write_text(behaviour)

    def effects(self) -> dict[tuple[str, str], list[Effect]]:
        """The calls of methods, by order and step."""
        calls = defaultdict(list)
        (log := self.folder / "effects").touch()
        for line in log.read_text().splitlines():
            order, step, key, detail, number, headers = line.split("\t")
            calls[order, step].append(Effect(key, detail, int(number), headers))
        return calls

    def kill_at_random(self, times: int) -> None:
        chance = random.Random(os.environ.get("SEED", "1"))
        for _ in range(times):
            time.sleep(chance.uniform(0, 0.5))
            self.restart(*chance.sample(ROLES, chance.randint(1, len(ROLES))))

    @contextmanager
    def under_load(self, entry: str, arguments: Callable[[str, int], object]) -> Iterator[dict[str, tuple[int, Any]]]:
        """Eight callers call until the block ends, each call under a key of its own. Gives the answers by key."""
        answers: dict[str, tuple[int, Any]] = {}
        enough = threading.Event()

        def call(caller: int) -> None:
            number = caller
            while not enough.is_set():
                answers[str(number)] = self.insist("shop", f"/{entry}", arguments(str(number), number), {"Idempotency-Key": str(number)})
                number += 8

        with ThreadPoolExecutor(8) as pool:
            callers = [pool.submit(call, caller) for caller in range(8)]
            try:
                yield answers
            finally:
                enough.set()
            for caller in callers:
                caller.result()

    def under_orders(self) -> Any:
        """Every third order is doomed."""
        return self.under_load("order", lambda order, number: {"id": order, "doomed": number % 3 == 2})

    def audit(self, answers: Mapping[str, tuple[int, Any]], in_order: bool = True) -> int:
        """Holds each order against the effects, and gives how many methods ran again. A stale owner's may not be `in_order`."""
        effects = self.effects()
        assert all(len({(call.key, call.detail) for call in calls}) == 1 for calls in effects.values())
        assert len({calls[0].key for calls in effects.values()}) == len(effects)
        for order, (status, answer) in answers.items():
            doomed, last = int(order) % 3 == 2, -1 if in_order else 0
            assert (status, (order, "release") in effects, (order, "refund") in effects) == (500 if doomed else 200, doomed, doomed)
            assert int(effects[order, "charge"][0].detail) in [call.number for call in effects[order, "reserve"][last:]]
            assert doomed or answer in [call.number for call in effects[order, "charge"][last:]]
        return sum(len(calls) - 1 for calls in effects.values())
