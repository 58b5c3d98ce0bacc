"""Builds the contenders, runs them on loopback, and prints tables."""

import json
import os
import re
import resource
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from http.client import HTTPConnection
from pathlib import Path
from typing import TypeVar

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")).resolve() / "benchmarks"

Key = TypeVar("Key")
Figure = TypeVar("Figure")


@dataclass(frozen=True)
class Cost:
    """In seconds."""

    wall: float
    cpu: float


@dataclass(frozen=True)
class Load:
    """What wrk reports."""

    requests: int
    microseconds: int
    errors: int
    p99_microseconds: int


def run(*command: object, folder: Path = HERE, **variables: str) -> str:
    """Returns all that the command prints."""
    words = [str(word) for word in command]
    environment = {**os.environ, "CARGO_TARGET_DIR": str(TARGET), **variables}
    done = subprocess.run(words, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"`{' '.join(words)}` failed:\n{done.stdout}")
    return done.stdout


def cost(*command: object, folder: Path = HERE, **variables: str) -> Cost:
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    run(*command, folder=folder, **variables)
    after, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - began
    return Cost(wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


@cache
def compiler() -> Path:
    if "CHORGEN" in os.environ:
        return Path(shutil.which(os.environ["CHORGEN"]) or os.environ["CHORGEN"]).resolve()
    run("cargo", "build", "--release", "--package", "chorgen", folder=REPOSITORY)
    return TARGET / "release/chorgen"


@cache
def peers() -> Path:
    """The folder with the other contenders' binaries."""
    run("cargo", "build", "--release", "--locked", folder=HERE / "peers")
    return TARGET / "release"


def program(name: str) -> str:
    return (HERE / f"programs/{name}.chor").read_text()


def write_project(folder: Path, source: str) -> Path:
    """A project with default settings and this repository's runtime. Files that would not change are left alone."""
    runtime = json.dumps(str(REPOSITORY / "runtime"), ensure_ascii=False)
    manifest = f'[project]\nname = "{folder.name.replace("_", "-")}"\nruntime = {{ path = {runtime} }}\n'
    (folder / "src").mkdir(parents=True, exist_ok=True)
    for path, text in ((folder / "chorgen.toml", manifest), (folder / "src/main.chor", source)):
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
    return folder


@cache
def build(name: str) -> dict[str, Path]:
    """Each role's binary, for one of the programs."""
    run(compiler(), "build", write_project(TARGET / "projects" / name, program(name)), "--release")
    roles = re.findall(r"^role (\w+)", program(name), re.MULTILINE)
    return {role: TARGET / "release" / f"{name.replace('_', '-')}-{role.lower()}" for role in roles}


def free_ports(count: int) -> list[int]:
    with ExitStack() as listeners:
        return [listeners.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def expect(actual: object, expected: object) -> None:
    if actual != expected:
        raise RuntimeError(f"expected {expected!r}, got {actual!r}")


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    def connect(self) -> "closing[HTTPConnection]":
        return closing(HTTPConnection("127.0.0.1", self.port, timeout=600))

    def call(self, path: str, body: object, expected: object) -> float:
        """The seconds that a call takes. Its answer must be right."""
        with self.connect() as connection:
            began = time.perf_counter()
            connection.request("POST", path, json.dumps(body).encode(), {"Content-Type": "application/json"})
            answer = connection.getresponse().read()
            seconds = time.perf_counter() - began
        expect(json.loads(answer), expected)
        return seconds

    def load(self, path: str, body: object, connections: int, seconds: int) -> Load:
        url = f"http://127.0.0.1:{self.port}{path}"
        report = run("wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", HERE / "post.lua", url, "--", json.dumps(body))
        return Load(*map(int, report.splitlines()[-1].split()))

    def kibibytes(self, field: str = "VmRSS") -> int:
        """Resident memory, or with `VmHWM` its peak."""
        return int(Path(f"/proc/{self.pid}/status").read_text().split(f"{field}:")[1].split()[0])


class Processes(ExitStack):
    """Ends every process that it started."""

    def spawn(self, *command: object, **variables: str) -> int:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("CHORGEN_")} | variables
        process = self.enter_context(subprocess.Popen([str(word) for word in command], env=environment, stderr=subprocess.DEVNULL))
        self.callback(process.kill)
        return process.pid

    def serve(self, port: int, *command: object, **variables: str) -> Server:
        server = Server(port, self.spawn(*command, **variables))
        for _ in range(1000):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return server
            time.sleep(0.02)
        raise TimeoutError(f"{command[0]} does not listen on port {port}")

    def deploy(self, name: str, **settings: str) -> dict[str, Server]:
        binaries = build(name)
        ports = dict(zip(binaries, free_ports(len(binaries))))
        urls = {f"CHORGEN_PEER_{role.upper()}": f"http://127.0.0.1:{port}" for role, port in ports.items()}
        settings |= urls
        return {role: self.serve(port, binaries[role], CHORGEN_LISTEN=f"127.0.0.1:{port}", **settings) for role, port in ports.items()}


def pair(binary: str, ports: int, *arguments: int) -> float:
    """Runs both sides of a contender that prints its own rate."""
    path, shared = peers() / binary, [*free_ports(ports), *arguments]
    with Processes() as processes:
        processes.spawn(path, "b", *shared)
        # A probe would be taken for the other side.
        time.sleep(0.3)
        return float(run(path, "a", *shared))


def interleave(trials: int, contenders: Mapping[Key, Callable[[], Figure]]) -> dict[Key, list[Figure]]:
    """Takes turns, so that a change in the machine's load falls on all alike."""
    rounds = [{name: measure() for name, measure in contenders.items()} for _ in range(trials)]
    return {name: [figures[name] for figures in rounds] for name in contenders}


def table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Prints Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)
