"""The shop sample under Docker Compose, with two replicas of its inventory, and a durable order across two more roles."""
import itertools
import json
import os
import re
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import images
import pytest
from support import CHORGEN, free_ports, replace, request, run, wait_until

NAME = f"shop{os.getpid()}"
CALLERS = 8
ORDERS = itertools.count()
DURABLE = """
struct Paid { order: String }
role Desk { input paid(Paid) by order; }
role Depot {}

#[durable]
entry order(desk: Desk, depot: Depot, order: String) -> String {
    correlate desk.order = order;
    desk.order -> depot.order;
    depot.parcel = fresh_id();
    depot.parcel -> desk.parcel;
    desk.print("packed " + parcel);
    paid -> desk.payment;
    desk.payment.order -> depot.settled;
    depot.(settled + " in " + parcel) -> desk.note;
    return desk.note;
}
"""


@dataclass
class Stack:
    project: Path
    port: int
    desk_port: int
    token: str

    def compose(self, *arguments: str) -> str:
        settings = {"BUILD_IMAGE": images.BUILD, "BASE_IMAGE": images.BASE, "PROFILE": "dev", "CHORGEN_TOKEN": self.token}
        return run("docker-compose", "-p", NAME, "-f", "deploy/compose.yaml", *arguments, cwd=self.project, env=settings)

    def containers(self, *services: str) -> list[str]:
        return self.compose("ps", "-q", *services).split()

    def up(self) -> None:
        self.compose("up", "--detach", "--no-build")
        containers = self.containers()
        wait_until("all are healthy", lambda: all(inspect(one)["State"]["Health"]["Status"] == "healthy" for one in containers))


def inspect(container: str) -> Any:
    return json.loads(run("docker", "inspect", container))[0]


def log(container: str) -> str:
    return run("sh", "-c", 'docker logs "$0" 2>&1', container)


def handled(container: str) -> set[str]:
    """The items that this replica of the inventory was asked for."""
    return set(re.findall(r"item-\d+", log(container)))


@pytest.fixture(scope="module")
def stack(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Stack]:
    scratch = tmp_path_factory.mktemp("compose")
    run(CHORGEN, "new", NAME, cwd=scratch)
    ports = free_ports(2)
    stack = Stack(scratch / NAME, ports[0], ports[1], secrets.token_hex(16))
    roles = f"Storefront.port = {stack.port}\nInventory.replicas = 2\nDesk.port = {stack.desk_port}\nDepot.replicas = 2"
    replace(stack.project / "chorgen.toml", "[deploy]", f"[roles]\n{roles}\n[deploy]")
    (stack.project / "src/order.chor").write_text(DURABLE)
    # Each replica logs its orders, and takes long enough that some are always under way.
    replace(stack.project / "src/main.chor", "-> stock.order;", "-> stock.order;\nstock.print(order.0);\nstock.sleep(100ms);")
    run(CHORGEN, "generate", stack.project)
    images.make_both(stack.project, scratch)
    try:
        stack.compose("build")
        yield stack
    finally:
        stack.compose("down", "--volumes", "--timeout", "1")
        run("docker", "image", "prune", "--all", "--force", "--filter", f"label={images.LABEL}")


def failures_under_load(stack: Stack, disturb: Callable[[str], object]) -> dict[str, tuple[int, Any]]:
    """Disturbs one of two busy replicas, and calls on until the service has settled. The other one's calls must all succeed."""
    stack.up()
    victim, survivor = stack.containers("inventory")
    answers: dict[str, tuple[int, Any]] = {}
    done, deadline = threading.Event(), time.monotonic() + 180

    def call() -> None:
        while not done.is_set() and time.monotonic() < deadline:
            item = f"item-{next(ORDERS)}"
            answers[item] = request(stack.port, "/checkout", {"item": item, "count": 1})
            time.sleep(0.01)

    with ThreadPoolExecutor(CALLERS) as pool:
        callers = [pool.submit(call) for _ in range(CALLERS)]
        try:
            wait_until("both replicas work", lambda: all(len(handled(one) & set(answers)) > 10 for one in (victim, survivor)))
            disturb(victim)
            before = len(answers)

            def settled() -> bool:
                return len(answers) > before + 200 and all(status == 200 for status, _ in list(answers.values())[-100:])

            wait_until("calls succeed again", settled)
        finally:
            done.set()
    for caller in callers:
        caller.result()
    failed = {item: answer for item, answer in answers.items() if answer[0] != 200}
    assert all(body == {"Refused": f"we do not sell {item}"} for item, (_, body) in answers.items() if item not in failed)
    assert not failed.keys() & handled(survivor)
    assert all(status == 502 and "Inventory" in json.dumps(body) for status, body in failed.values()), failed
    return failed


def test_it_serves_calls_without_root_and_publishes_only_the_public_roles(stack: Stack) -> None:
    stack.up()
    status, outcome = request(stack.port, "/checkout", {"item": "book", "count": 2})
    assert (status, outcome["Paid"]["total"]) == (200, 2400)
    states = [inspect(container) for container in stack.containers()]
    assert [state["Config"]["User"] for state in states] == ["65532:65532"] * 7
    published = [state["Config"]["Labels"]["com.docker.compose.service"] for state in states if state["HostConfig"]["PortBindings"]]
    assert sorted(published) == ["desk", "storefront"]


def test_a_durable_order_survives_killing_and_recreating_its_containers(stack: Stack) -> None:
    stack.up()
    status, accepted = request(stack.desk_port, "/order", {"order": "o-1"}, {"Prefer": "respond-async"})
    assert status == 202
    [desk] = stack.containers("desk")
    wait_until("the order waits for its payment", lambda: "packed" in log(desk))
    [parcel] = re.findall(r"packed ([\w-]+)", log(desk))

    services = ["desk", "depot", "depot--2"]
    old = stack.containers(*services)
    stack.compose("kill", *services)
    stack.compose("rm", "--force", *services)
    stack.up()
    assert len(set(stack.containers(*services)) - set(old)) == 3

    assert request(stack.desk_port, "/paid", {"order": "o-1"})[0] == 202
    wait_until("the order ends", lambda: request(stack.desk_port, accepted["location"])[0] != 202)
    assert request(stack.desk_port, accepted["location"]) == (200, f"o-1 in {parcel}")


def test_stopping_a_replica_fails_no_call(stack: Stack) -> None:
    assert failures_under_load(stack, lambda victim: run("docker", "stop", "--time", "30", victim)) == {}


def test_killing_a_replica_fails_only_its_calls(stack: Stack) -> None:
    assert len(failures_under_load(stack, lambda victim: run("docker", "kill", victim))) <= 2 * CALLERS


def test_cutting_a_replica_off_fails_only_its_calls(stack: Stack) -> None:
    failed = failures_under_load(stack, lambda victim: run("docker", "network", "disconnect", f"{NAME}_default", victim))
    assert 0 < len(failed) <= 2 * CALLERS
