"""The roles of faults.chor as operating-system processes, and a network that cuts their connections."""
import asyncio
import http.client
import json
import os
import random
import re
import subprocess
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from support import free_ports, request, wait_until

ROLES = ["front", "middle", "back"]


class Call:
    """A request that has been sent. Its answer can be read later, so one thread can have thousands under way."""

    def __init__(self, port: int, entry: str, arguments: Mapping[str, object]) -> None:
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=180)
        self.connection.request("POST", f"/{entry}", json.dumps(arguments).encode())

    def answer(self) -> tuple[int, Any]:
        """The status is 0 if the connection ends without one."""
        with closing(self.connection):
            try:
                response = self.connection.getresponse()
                return response.status, json.load(response)
            except ConnectionError as error:
                return 0, str(error)


class Roles(ExitStack):
    """Kills what it started."""

    def __init__(self, binaries: Path, logs: Path) -> None:
        super().__init__()
        self.binaries, self.logs = binaries, logs
        ports = free_ports(2 * len(ROLES))
        self.ports, self.proxy_ports = dict(zip(ROLES, ports)), dict(zip(ROLES, ports[len(ROLES):]))
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, *roles: str, proxied: bool = False, **limits: str) -> None:
        """Starts the given roles, or all."""
        urls = {role: f"http://127.0.0.1:{port}" for role, port in (self.proxy_ports if proxied else self.ports).items()}
        shared = {f"CHORGEN_PEER_{role.upper()}": url for role, url in urls.items()}
        shared |= {f"CHORGEN_LIMIT_{key.upper()}": value for key, value in limits.items()}
        for role in roles or ROLES:
            own = {"CHORGEN_LISTEN": f"127.0.0.1:{self.ports[role]}", "CHORGEN_ADVERTISE": urls[role], "CHORGEN_LOG": "info"}
            with (self.logs / role).open("a") as log:
                process = subprocess.Popen([self.binaries / f"faults-{role}"], env=os.environ | shared | own, stderr=log)
            self.running[role] = self.enter_context(process)
            self.callback(process.kill)
        wait_until("the roles listen", lambda: all(self.get(role, "healthy")[0] == 200 for role in roles or ROLES))

    def call(self, entry: str, root: str = "front", **arguments: object) -> Call:
        return Call(self.ports[root], entry, arguments)

    def get(self, role: str, route: str) -> tuple[int, Any]:
        return request(self.ports[role], f"/-/{route}")

    def metric(self, role: str, name: str) -> int:
        return int(re.findall(rf"^chorgen_{name}{{.*}} (\d+)$", self.get(role, "metrics")[1], re.M)[0])

    def wait_for(self, role: str, metric: str, value: int) -> None:
        wait_until(f"{role} has {value} {metric}", lambda: self.metric(role, metric) == value)

    def open(self, number: int, code: int, gate: str = "back") -> None:
        route = {"back": "/open", "middle": "/signal"}[gate]
        assert request(self.ports[gate], route, {"id": number, "code": code})[0] == 202

    def undone(self, role: str) -> list[int]:
        """The compensations that the role has run, in order."""
        return [int(number) for number in re.findall(r"undone (\d+)", (self.logs / role).read_text())]

    def wait_until_empty(self) -> None:
        """No running role holds anything of any instance."""
        for role in (role for role, process in self.running.items() if process.poll() is None):
            for gauge in ["instances", "processes", "early_messages", "claims", "kept_calls"]:
                self.wait_for(role, gauge, 0)
            assert self.get(role, "instances")[1]["processes"] == []


@contextmanager
def cutting_proxies(roles: Roles, most_bytes: int) -> Iterator[Counter[str]]:
    """A proxy for each role, which cuts every connection after a random number of bytes. It counts the cuts."""
    cuts, lengths = Counter[str](), random.Random(1)

    async def pass_on(role: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        left = lengths.randint(1, most_bytes)
        with closing(writer), suppress(ConnectionError):
            while left and (data := await reader.read(left)):
                writer.write(data)
                left -= len(data)
            cuts[role] += left == 0

    async def serve(role: str) -> asyncio.Server:
        async def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with closing(writer), suppress(ConnectionError):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", roles.ports[role])
                await asyncio.gather(pass_on(role, reader, far_writer), pass_on(role, far_reader, writer))

        return await asyncio.start_server(join, "127.0.0.1", roles.proxy_ports[role])

    with asyncio.Runner() as runner, ExitStack() as servers:
        for role in ROLES:
            servers.callback(runner.run(serve(role)).close)
        loop = runner.get_loop()
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield cuts
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
