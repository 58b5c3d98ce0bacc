"""The shop sample with nginx in front of each role, and its metrics before promtool."""
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import CHORGEN, GENERATED, REPOSITORY, free_ports, request, run, started, wait_until

ROLES = ["storefront", "inventory", "payment"]


def configuration(folder: Path, routes: list[tuple[int, int]]) -> str:
    """A server for each route, with the `location` that the manual gives."""
    location = re.findall(r"```nginx\n(.*?)```", (REPOSITORY / "docs/guide/deployment.md").read_text(), re.S)[0]
    servers = [f"server {{ listen 127.0.0.1:{front}; {location.replace('7100', str(back))} }}" for front, back in routes]
    temporary = [f"{kind}_temp_path {folder}/{kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]]
    http = "\n".join([f"access_log {folder}/access.log;", *temporary, *servers])
    return f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}\nhttp {{ {http} }}"


@pytest.fixture
def proxied(tmp_path: Path) -> Iterator[tuple[list[int], ExitStack]]:
    """The proxy's port for each role, and what stops the roles."""
    run(CHORGEN, "new", "proxied", cwd=tmp_path)
    run(CHORGEN, "build", tmp_path / "proxied", env=GENERATED)
    ports = free_ports(6)
    fronts, backs = ports[:3], ports[3:]
    (tmp_path / "nginx.conf").write_text(configuration(tmp_path, list(zip(fronts, backs))))
    peers = {f"CHORGEN_PEER_{role.upper()}": f"http://127.0.0.1:{front}" for role, front in zip(ROLES, fronts)}
    with started("nginx", "-e", "stderr", "-c", tmp_path / "nginx.conf"), ExitStack() as roles:
        for role, front, back in zip(ROLES, fronts, backs):
            own = {"CHORGEN_LISTEN": f"127.0.0.1:{back}", "CHORGEN_ADVERTISE": f"http://127.0.0.1:{front}", "CHORGEN_TOKEN": "secret"}
            roles.enter_context(started(Path(GENERATED["CARGO_TARGET_DIR"], "debug", f"proxied-{role}"), env=peers | own))
        wait_until("the roles are ready", lambda: all(request(front, "/-/ready")[0] == 200 for front in fronts))
        yield fronts, roles


def test_links_pass_through_nginx(proxied: tuple[list[int], ExitStack], tmp_path: Path) -> None:
    fronts, roles = proxied
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda count: request(fronts[0], "/checkout", {"item": "pen", "count": count}), range(1, 201)))
    assert [(status, body["Paid"]["total"]) for status, body in answers] == [(200, 150 * count) for count in range(1, 201)]
    # nginx logs a link when it closes.
    roles.close()
    wait_until("nginx has logged the links", lambda: (tmp_path / "access.log").read_text().count('" 101 ') >= 2)


def test_promtool_accepts_the_metrics(proxied: tuple[list[int], ExitStack]) -> None:
    fronts, _ = proxied
    assert request(fronts[0], "/checkout", {"item": "pen", "count": 1})[0] == 200
    for front in fronts:
        status, metrics = request(front, "/-/metrics")
        assert status == 200 and "chorgen_" in metrics
        run("promtool", "check", "metrics", stdin=metrics)
