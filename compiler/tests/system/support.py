"""What the system tests of all crates share: commands, new projects, and HTTP on loopback."""
import json
import os
import shutil
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest

REPOSITORY = Path(__file__).resolve().parents[3]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")).resolve()
CHORGEN = Path(os.environ.get("CHORGEN", TARGET / "debug/chorgen"))
# Generated projects share their dependencies with those of the compiler's own tests.
GENERATED = {"CARGO_TARGET_DIR": str(TARGET / "generated")}
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(*command: object, cwd: Path | None = None, env: Mapping[str, str] | None = None, stdin: str | None = None) -> str:
    """The command's standard output. It must succeed."""
    words = [str(word) for word in command]
    variables = {**os.environ, **(env or {})}
    done = subprocess.run(words, cwd=cwd, env=variables, input=stdin, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, f"{' '.join(words)} gave {done.returncode}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


@contextmanager
def started(*command: object, env: Mapping[str, str] | None = None) -> Iterator[None]:
    with subprocess.Popen([str(word) for word in command], env={**os.environ, **(env or {})}) as process:
        try:
            yield
        finally:
            process.terminate()


def built(folders: pytest.TempPathFactory, program: Path, settings: str = "", rust: Mapping[str, str] | None = None) -> Path:
    """Builds a `.chor` file as a project of the same name, and gives the folder of its binaries. `rust` has roles' `lib.rs`."""
    project = folders.mktemp(program.stem)
    (project / "src").mkdir()
    shutil.copy(program, project / "src/main.chor")
    (project / "chorgen.toml").write_text(f'[project]\nname = "{program.stem}"\n{settings}')
    run(CHORGEN, "generate", project)
    for role, text in (rust or {}).items():
        (project / f"roles/{role}/src/lib.rs").write_text(text)
    run(CHORGEN, "build", project, env=GENERATED)
    return Path(GENERATED["CARGO_TARGET_DIR"], "debug")


def replace(path: Path, old: str, new: str) -> None:
    text = path.read_text()
    assert old in text, f"{path} has no {old!r}"
    path.write_text(text.replace(old, new))


def free_ports(count: int) -> list[int]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def request(port: int, path: str, body: object = None, headers: Mapping[str, str] | None = None) -> tuple[int, Any]:
    """A POST, or a GET where there is no body. The status is 0 if nothing answers."""
    data = None if body is None else json.dumps(body).encode()
    try:
        response = DIRECT.open(urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, dict(headers or {})), timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    except OSError as error:
        return 0, str(error)
    with response:
        text = response.read().decode()
        return response.status, json.loads(text) if "json" in response.headers.get_content_type() else text


def wait_until(what: str, condition: Callable[[], object], seconds: float = 90) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s in vain until {what}"
        time.sleep(0.2)
