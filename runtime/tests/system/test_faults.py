"""Generated services in separate processes, under concurrency, cuts, kills, overload and signals."""
import itertools
import random
import resource
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest
from roles import ROLES, Call, Roles, cutting_proxies
from support import built, request, wait_until

PEER_TIMEOUT = 3
# What a loaded machine may add. With it, the bound is still below the default peer timeout.
SLACK = 4
# The peer timeout of the tests that lose no peer.
PATIENT = "60s"
# For each role, an entry that does without it: the name, the root's role and the gate's role.
BYSTANDERS = {
    "front": ("without_front", "middle", "back"),
    "middle": ("without_middle", "front", "back"),
    "back": ("without_back", "front", "middle"),
}


@pytest.fixture(scope="module")
def binaries(tmp_path_factory: pytest.TempPathFactory) -> Path:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    return built(tmp_path_factory, Path(__file__).with_name("faults.chor"), f'[limits]\npeer_timeout = "{PEER_TIMEOUT}s"\n')


@pytest.fixture
def roles(binaries: Path, tmp_path: Path) -> Iterator[Roles]:
    """After every test, nothing of its instances may be left."""
    with Roles(binaries, tmp_path) as roles:
        yield roles
        roles.wait_until_empty()


def hold(roles: Roles, count: int) -> list[Call]:
    """Bookings, numbered from 0, that have reached all roles and wait at the gate."""
    calls = [roles.call("book", id=number, held=True) for number in range(count)]
    roles.wait_for("back", "claims", count)
    return calls


def assert_books(roles: Roles) -> None:
    assert roles.call("book", id=999_999, held=False).answer() == (200, 999_999_000)


@contextmanager
def load(roles: Roles) -> Iterator[dict[int, tuple[int, Any]]]:
    """Callers that book without a pause, with numbers from 1,000. It gives their answers."""
    answers: dict[int, tuple[int, Any]] = {}
    numbers, done = itertools.count(1000), threading.Event()

    def call() -> None:
        while not done.is_set():
            number = next(numbers)
            answers[number] = request(roles.ports["front"], "/book", {"id": number, "held": False})
            if answers[number][0] != 200:
                return

    with ThreadPoolExecutor(8) as pool:
        callers = [pool.submit(call) for _ in range(8)]
        try:
            wait_until("calls flow", lambda: len(answers) > 50)
            yield answers
        finally:
            done.set()
    for caller in callers:
        caller.result()


def test_a_thousand_concurrent_calls_each_get_their_own_result(roles: Roles) -> None:
    roles.start(peer_timeout=PATIENT)
    calls = hold(roles, 1000)
    assert roles.get("front", "instances")[1]["total"] == 1000
    for number in random.Random(1).sample(range(1000), 1000):
        roles.open(number, 999 - number)
    assert [call.answer() for call in calls] == [(200, 1000 * number + 999 - number) for number in range(1000)]
    assert [roles.undone(role) for role in ROLES] == [[], [], []]


@pytest.mark.parametrize("order", list(itertools.permutations(ROLES)), ids="-".join)
def test_roles_start_in_any_order(roles: Roles, order: tuple[str, ...]) -> None:
    for role in order:
        roles.start(role, peer_timeout=PATIENT)
        if role == "front":
            early = roles.call("book", id=7, held=False)
    assert early.answer() == (200, 7000)


def test_cut_connections_lose_double_and_reorder_nothing(roles: Roles) -> None:
    sizes = random.Random(1)
    # Some pieces are longer than any connection lives.
    streams = [[f"{call}.{piece}" + "x" * sizes.choice([0, 300] * 20 + [20_000]) for piece in range(10)] for call in range(20)]
    with cutting_proxies(roles, most_bytes=16_000) as cuts:
        roles.start(proxied=True, peer_timeout=PATIENT)
        calls = [roles.call("stream", pieces=pieces) for pieces in streams]
        assert [call.answer() for call in calls] == [(200, pieces) for pieces in streams]
        roles.wait_until_empty()
    assert cuts.total() > 15


@pytest.mark.parametrize("victim", ROLES)
def test_a_killed_role_fails_only_its_instances_and_can_come_back(roles: Roles, victim: str) -> None:
    roles.start()
    held = hold(roles, 20)
    entry, root, gate = BYSTANDERS[victim]
    bystander = roles.call(entry, root, id=500)
    roles.wait_for(gate, "claims", 21 if gate == "back" else 1)
    with load(roles) as answers:
        roles.running[victim].kill()
        killed = time.monotonic()
        failures = [call.answer() for call in held]
    assert time.monotonic() - killed < PEER_TIMEOUT + SLACK

    failed = {number: answer for number, answer in answers.items() if answer != (200, 1000 * number)}
    for status, problem in [*failures, *failed.values()]:
        assert status == 0 if victim == "front" else (status == 502 and victim.title() in problem["detail"]), problem
    survivors = [role for role in ROLES if role != victim]
    wait_until("the survivors have compensated", lambda: all(set(range(20)) <= set(roles.undone(role)) for role in survivors))
    roles.open(500, 42, gate)
    assert bystander.answer() == (200, 42)
    roles.wait_until_empty()
    for role in survivors:
        undone = Counter(roles.undone(role))
        assert set(undone.values()) == {1} and undone.keys() <= {*range(20), *failed}

    roles.start(victim)
    assert_books(roles)


def test_a_failing_compensation_is_reported_and_the_others_run(roles: Roles) -> None:
    roles.start(peer_timeout=PATIENT)
    status, problem = roles.call("spoil", zero=0).answer()
    assert (status, problem["role"], problem["detail"]) == (500, "Back", "sold out")
    [failed] = problem["compensations"]
    assert failed["role"] == "Middle" and "zero" in failed["detail"]
    assert [roles.undone(role) for role in ROLES] == [[1], [3, 2], [4]]
    assert failed["detail"] in (roles.logs / "middle").read_text()
    assert roles.metric("middle", "compensations_failed_total") == 1


@pytest.mark.parametrize("full", ["front", "back"])
def test_tenfold_overload_is_refused_and_the_role_recovers(roles: Roles, full: str) -> None:
    roles.start(full, instances="30", peer_timeout=PATIENT)
    roles.start(*(role for role in ROLES if role != full), peer_timeout=PATIENT)
    held = hold(roles, 30)
    excess = [roles.call("book", id=number, held=True) for number in range(30, 300)]
    assert [call.answer()[0] for call in excess] == [503] * 270
    for number, call in enumerate(held):
        roles.open(number, 1)
        assert call.answer() == (200, 1000 * number + 1)
    assert_books(roles)


@pytest.mark.parametrize("leaving", ROLES)
def test_sigterm_lets_instances_finish_and_then_exits(roles: Roles, leaving: str) -> None:
    roles.start(grace="10m", peer_timeout=PATIENT)
    held = hold(roles, 10)
    roles.running[leaving].terminate()
    roles.wait_for(leaving, "draining", 1)
    assert roles.get(leaving, "ready")[0] == 503
    if leaving == "front":
        assert roles.call("book", id=99, held=False).answer()[0] == 503
    for number, call in enumerate(held):
        roles.open(number, 1)
        assert call.answer() == (200, 1000 * number + 1)
    assert roles.running[leaving].wait(30) == 0
    assert [roles.undone(role) for role in ROLES] == [[], [], []]


@pytest.mark.parametrize("leaving", ROLES)
def test_what_outlasts_the_grace_fails_with_its_compensations(roles: Roles, leaving: str) -> None:
    roles.start(grace="500ms", peer_timeout=PATIENT)
    held = hold(roles, 10)
    roles.running[leaving].terminate()
    assert [call.answer()[0] for call in held] == [503] * 10
    assert roles.running[leaving].wait(30) == 0
    assert [sorted(roles.undone(role)) for role in ROLES] == [list(range(10))] * 3
