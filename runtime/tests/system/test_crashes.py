"""Durable instances keep their promises when their roles are killed, stopped or cut off. `SEED` varies the kills."""
import signal
import time

import pytest
from ledger import HOUR, Ledger
from support import free_ports, wait_until

both = pytest.mark.parametrize("ledger", ["sqlite", "postgres"], indirect=True)
shared = pytest.mark.parametrize("ledger", ["postgres"], indirect=True)


@both
def test_no_order_is_charged_under_two_keys_or_left_without_its_refund(ledger: Ledger) -> None:
    ledger.start()
    with ledger.under_orders() as answers:
        ledger.kill_at_random(20)
    assert ledger.audit(answers) > 0, "no kill met a running method"


@both
def test_sessions_with_outsiders_go_on_and_none_is_opened_twice(ledger: Ledger) -> None:
    ledger.start()
    with ledger.under_load("haggle", lambda _, number: {"bid": number}) as answers:
        ledger.kill_at_random(10)
    assert set(answers.values()) == {(200, True)}
    assert len(ledger.instances("depot")) == len(answers)
    assert {(bid, len({call.key for call in calls})) for (bid, _), calls in ledger.effects().items()} == {(bid, 1) for bid in answers}


def test_a_session_url_survives_and_a_stop_is_no_neglect(ledger: Ledger) -> None:
    settings = {"CHORGEN_LIMIT_SESSION_TIMEOUT": "4s", "CHORGEN_PUBLIC_URL": "https://public.example"}
    ledger.start("depot", **settings)
    opened = ledger.ask("depot", "/-/channels/bazaar", {}, {"Idempotency-Key": "once"})
    path = opened[1]["parties"]["Seller"].removeprefix("https://public.example")
    assert ledger.ask("depot", path, {"seq": 0, "op": "bid", "value": 5})[0] == 202
    ticket = ledger.ask("depot", f"{path}?seq=0")[1]["value"]
    ledger.kill("depot")
    time.sleep(5)
    ledger.start("depot", **settings)
    assert ledger.ask("depot", "/-/channels/bazaar", {}, {"Idempotency-Key": "once"}) == opened
    assert ledger.ask("depot", path, {"seq": 1, "op": "echo", "value": ticket})[0] == 202
    wait_until("it has ended", lambda: ledger.instances("depot", "succeeded"))
    ledger.restart("depot", **settings)
    assert ledger.ask("depot", f"{path}?seq=1") == (200, {"seq": 1, "op": "same", "value": True})


def test_a_session_that_has_left_memory_still_expires(ledger: Ledger) -> None:
    ledger.start("depot", CHORGEN_LIMIT_SESSION_TIMEOUT="4s", CHORGEN_LIMIT_INSTANCES="1")
    url = ledger.ask("depot", "/-/channels/bazaar", {})[1]["parties"]["Seller"]
    wait_until("it has left memory", lambda: 'chorgen_instances{role="Depot"} 0' in ledger.ask("depot", "/-/metrics")[1])
    assert len(ledger.instances("depot", "waiting")) == 1
    wait_until("it has expired", lambda: ledger.instances("depot", "failed"))
    status, problem = ledger.insist("depot", url[url.index("/-/"):], {"seq": 0, "op": "bid", "value": 5})
    assert (status, "expired" in problem["detail"]) == (410, True)


@both
def test_an_input_stored_in_time_beats_its_timer_and_timers_count_the_stop(ledger: Ledger) -> None:
    ledger.start()
    (unpaid, _), (paid, _) = ledger.invoice("unpaid", 8000), ledger.invoice("paid", 8000)
    ledger.kill("bank")
    ledger.pay("paid", 7)
    ledger.kill("shop")
    time.sleep(8)
    ledger.start("shop")
    assert ledger.insist("shop", "/paid", {"order_id": "unpaid", "amount": 1})[0] == 404
    assert ledger.ask("shop", paid)[0] == 202
    ledger.start("bank")
    assert (ledger.outcome(unpaid), ledger.outcome(paid)) == ((200, 0), (200, 14))


def test_a_role_that_only_listens_for_frames_is_not_waited_for(ledger: Ledger) -> None:
    ledger.start()
    location = ledger.begin("hint", id="a")
    wait_until("the depot listens", lambda: ledger.instances("depot", "waiting"))
    ledger.kill("depot")
    ledger.pay("a", 3)
    assert ledger.outcome(location) == (200, 3)
    ledger.start("depot")
    wait_until("its process is stopped", lambda: ledger.instances("depot", "succeeded"))


def test_a_deadline_ends_the_wait_for_a_role_and_its_compensations_follow_later(ledger: Ledger) -> None:
    ledger.start(CHORGEN_LIMIT_DEADLINE="8s")
    location, _ = ledger.invoice("a")
    ledger.kill("bank")
    assert ledger.outcome(location)[0] == 504
    ledger.start("bank")
    wait_until("it is undone", lambda: ("a", "void") in ledger.effects())


def test_a_signal_waits_for_a_running_method_and_for_no_instance(ledger: Ledger) -> None:
    ledger.start()
    waiting, _ = ledger.invoice("a")
    ledger.make("slow", "dawdle")
    running = ledger.begin("single", step="slow", id="b")
    wait_until("the method runs", lambda: ("b", "slow") in ledger.effects())
    for process in ledger.running.values():
        process.terminate()
    assert [process.wait(15) for process in ledger.running.values()] == [0, 0, 0]
    ledger.start()
    ledger.pay("a", 2)
    assert (ledger.outcome(waiting), ledger.outcome(running)) == ((200, 4), (200, ledger.effects()["b", "slow"][0].number))


def test_a_method_that_aborts_its_process_waits_so_that_others_can_run(ledger: Ledger) -> None:
    ledger.start()
    ledger.make("poison", "abort")
    ledger.ask("shop", "/single", {"step": "poison", "id": "a"}, {"Idempotency-Key": "a"})
    for _ in range(4):
        assert ledger.running["shop"].wait(30) == -signal.SIGABRT
        ledger.spawn("shop")
    ledger.make("poison", "")
    assert ledger.insist("shop", "/single", {"step": "poison", "id": "a"}, {"Idempotency-Key": "a"})[0] == 200
    calls = ledger.effects()["a", "poison"]
    assert (len(calls), len({call.key for call in calls})) == (5, 1)
    assert calls[3].number - calls[2].number > 1e6 and calls[4].number - calls[3].number > 2e6


def test_only_the_named_headers_are_kept(ledger: Ledger) -> None:
    ledger.start("shop")
    assert ledger.ask("shop", "/single", {"step": "s", "id": "a"}, {"X-Tenant": "acme", "Cookie": "hush-hush"})[0] == 200
    stored = b"".join(file.read_bytes() for file in ledger.data("shop").iterdir())
    assert (ledger.effects()["a", "s"][0].headers, b"acme" in stored, b"hush-hush" in stored) == ("x-tenant", True, False)


def test_instances_leave_memory_under_pressure_and_the_journal_after_their_retention(ledger: Ledger) -> None:
    ledger.start(CHORGEN_LIMIT_INSTANCES="8", CHORGEN_LIMIT_RETENTION="2s")
    call = {"Prefer": "respond-async"}
    assert {ledger.insist("shop", "/invoice", {"id": str(order), "patience": HOUR}, call)[0] for order in range(40)} == {202}
    wait_until("all wait", lambda: len(ledger.instances("bank", "waiting")) == 40)
    for order in range(40):
        ledger.pay(str(order))
    wait_until("all are gone", lambda: ledger.instances("shop") + ledger.instances("bank") == [])
    assert [step for _, step in ledger.effects()] == ["open"] * 40


def test_instances_that_keep_getting_mail_do_not_keep_another_out_of_memory(ledger: Ledger) -> None:
    ledger.start()
    waiting, _ = ledger.invoice("a")
    ledger.restart("shop", CHORGEN_LIMIT_INSTANCES="2")
    for order in "bc":
        ledger.insist("shop", "/patient", {"id": order}, {"Prefer": "respond-async"})
    with ledger.under_load("paid", lambda _, number: {"order_id": "bc"[number % 2], "amount": 1}) as answers:
        wait_until("they are busy", lambda: len(answers) > 50)
        assert ledger.insist("shop", "/paid", {"order_id": "a", "amount": 2})[0] == 202
        assert ledger.outcome(waiting) == (200, 4)


@shared
def test_other_replicas_take_over_from_one_that_dies_and_one_that_sleeps(ledger: Ledger) -> None:
    ledger.ports |= dict(zip(["bank2", "bank3"], free_ports(2)))
    ledger.start()
    with ledger.under_orders() as answers:
        time.sleep(4)
        ledger.kill("bank")
        time.sleep(4)
        ledger.running["bank2"].send_signal(signal.SIGSTOP)
        time.sleep(6)
        ledger.running["bank2"].send_signal(signal.SIGCONT)
        time.sleep(3)
    ledger.audit(answers, in_order=False)


@shared
def test_any_replica_of_a_root_takes_inputs_polls_and_orders(ledger: Ledger) -> None:
    ledger.start()
    (paid, _), (cancelled, instance) = ledger.invoice("a"), ledger.invoice("b")
    ledger.ports["shop2"] = free_ports(1)[0]
    ledger.start("shop2")
    assert ledger.insist("shop2", "/paid", {"order_id": "a", "amount": 4})[0] == 202
    assert ledger.insist("shop2", f"/-/instances/{instance}/cancel", {})[0] == 202
    assert (ledger.outcome(paid), ledger.outcome(cancelled)[0]) == ((200, 8), 409)
    assert ledger.ask("shop2", paid) == (200, 8)


@shared
def test_a_database_that_crashes_under_load_loses_no_order(ledger: Ledger) -> None:
    ledger.start()
    with ledger.under_orders() as answers:
        for _ in range(3):
            time.sleep(2)
            ledger.control_database("restart")
        time.sleep(2)
    assert len(answers) > 8
    ledger.audit(answers)
