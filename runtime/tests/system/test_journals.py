"""Journals that are full, damaged, lost or old, and what operators can do about instances."""
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from ledger import HOUR, Ledger
from support import run, wait_until


def test_a_full_disk_refuses_what_would_be_stored_and_loses_nothing(ledger: Ledger) -> None:
    (disk := ledger.folder / "disk").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk)
    ledger.callback(run, "umount", disk)
    ledger.start("bank")
    ledger.start("shop", CHORGEN_DATA=str(disk))
    accepted: dict[str, str] = {}
    while True:
        order = f"{len(accepted):09000}"
        status, answer = ledger.ask("shop", "/invoice", {"id": order, "patience": HOUR}, {"Prefer": "respond-async"})
        if status != 202:
            break
        accepted[order] = answer["location"]
    assert (status, len(accepted) > 3) == (503, True)
    run("mount", "-o", "remount,size=200m", disk)
    for order, location in accepted.items():
        ledger.pay(order, 5)
        assert ledger.outcome(location) == (200, 10)
    assert len(ledger.instances("shop")) == len(accepted)


def test_a_journal_at_its_limit_refuses_new_calls_and_lets_the_others_end(ledger: Ledger) -> None:
    ledger.start()
    location, _ = ledger.invoice("a")
    ledger.restart("shop", CHORGEN_LIMIT_STORED_BYTES="1")
    status, problem = ledger.ask("shop", "/single", {"step": "s", "id": "b"})
    assert (status, "stored_bytes" in problem["detail"]) == (503, True)
    ledger.pay("a")
    assert ledger.outcome(location) == (200, 2)


def test_a_damaged_record_parks_its_instance_alone(ledger: Ledger) -> None:
    ledger.start()
    (damaged, instance), (sound, _) = ledger.invoice("damaged-order"), ledger.invoice("b")
    ledger.kill("shop")
    with closing(sqlite3.connect(ledger.data("shop") / "journal.db")) as database, database:
        ((row, state),) = database.execute("SELECT instance, bytes FROM states WHERE instr(bytes, ?)", [b"damaged-order"])
        database.execute("UPDATE states SET bytes = ? WHERE instance = ?", [state.replace(b"damaged-order", b"damaged-ordeR"), row])
    ledger.start("shop")
    assert ledger.ask("shop", "/paid", {"order_id": "damaged-order", "amount": 1})[0] == 503
    assert [(it["id"], it["reason"]) for it in ledger.instances("shop", "parked")] == [(instance, "its record in the journal is damaged")]
    assert 'state="parked"} 1' in ledger.ask("shop", "/-/metrics")[1] and "is parked" in ledger.log("shop")
    ledger.pay("b")
    assert ledger.outcome(sound) == (200, 2)
    assert [ledger.ask("shop", f"/-/instances/{instance}/{order}", {})[0] for order in ("resume", "cancel", "kill")] == [409, 409, 202]
    assert ledger.outcome(damaged)[0] == 409
    wait_until("the bank has been told", lambda: [it["id"] for it in ledger.instances("bank", "failed")] == [instance])


def test_instances_wait_for_a_lost_journal_until_it_is_forgotten(ledger: Ledger) -> None:
    ledger.start()
    location, _ = ledger.invoice("a")
    ledger.kill("shop")
    shutil.move(ledger.data("shop"), ledger.folder / "lost")
    ledger.start("shop")
    assert ledger.ask("shop", location)[0] == 404
    wait_until("the log names it", lambda: re.search(r"of Shop is down.*forget (\w+)`", ledger.log("bank")))
    (partition,) = set(re.findall(r"of Shop is down.*forget (\w+)`", ledger.log("bank")))
    assert ("a", "void") not in ledger.effects()
    assert ledger.ask("depot", f"/-/partitions/{partition}/forget", {})[0] == 202
    wait_until("it is undone", lambda: ("a", "void") in ledger.effects() and ledger.instances("bank", "failed"))
    ledger.restart("shop", CHORGEN_DATA="lost")
    wait_until("it knows that it was given up", lambda: f"declared partition {partition} lost" in ledger.log("shop"))
    assert ledger.ask("shop", "/single", {"step": "s", "id": "b"})[0] == 503


def test_an_older_copy_parks_the_instances_that_it_has_less_of(ledger: Ledger) -> None:
    ledger.start()
    (whole, _), (ended, instance_that_ended) = ledger.invoice("whole"), ledger.invoice("ended")
    wait_until("the bank has stored all", lambda: ledger.instances("bank", "waiting"))
    ledger.kill("bank")
    shutil.copytree(ledger.data("bank"), ledger.folder / "copy")
    ledger.start("bank")
    ledger.pay("ended")
    assert ledger.outcome(ended) == (200, 2)
    _, instance = ledger.invoice("later")
    ledger.kill("bank")
    shutil.rmtree(ledger.data("bank"))
    shutil.move(ledger.folder / "copy", ledger.data("bank"))
    ledger.start("bank")
    wait_until("it is noticed", lambda: [it["id"] for it in ledger.instances("shop", "parked")] == [instance])
    wait_until("the copy notices too", lambda: [it["id"] for it in ledger.instances("bank", "parked")] == [instance_that_ended])
    assert "older copy" in ledger.instances("shop", "parked")[0]["reason"]
    ledger.pay("whole")
    assert ledger.outcome(whole) == (200, 2)


def test_a_clock_that_is_set_back_delays_timers_and_loses_nothing(ledger: Ledger) -> None:
    ledger.start()
    (paid, _), (unpaid, _) = ledger.invoice("a"), ledger.invoice("b", 8000)
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    ledger.restart(LD_PRELOAD=str(library), FAKETIME="-1h", FAKETIME_DONT_FAKE_MONOTONIC="1")
    assert ledger.outcome(ledger.begin("invoice", id="c", patience=9000)) == (200, 0)
    ledger.pay("a", 3)
    assert (ledger.outcome(paid), ledger.ask("shop", unpaid)[0]) == ((200, 6), 202)
    ledger.restart()
    assert ledger.outcome(unpaid) == (200, 0)


def test_a_second_process_and_a_store_are_refused_while_the_folder_is_needed(ledger: Ledger) -> None:
    ledger.start()
    ledger.invoice("a")
    ledger.ports["shop2"] = 0
    assert (ledger.spawn("shop2").wait(30), "data/ledger-shop" in ledger.log("shop2")) == (1, True)
    ledger.kill("shop")
    assert ledger.spawn("shop", CHORGEN_STORE="postgresql://127.0.0.1:1/none").wait(30) == 1
    assert "has 1 live instances" in ledger.log("shop")


def test_a_failed_compensation_is_retried_with_its_key_and_a_permanent_one_parks(ledger: Ledger) -> None:
    ledger.start()
    ledger.make("refund", "fail")
    ledger.make("release", "refuse")
    status, problem = ledger.ask("shop", "/order", {"id": "a", "doomed": True})
    assert (status, sorted(it["detail"] for it in problem["compensations"])) == (500, ["never", "not now"])
    ledger.restart()
    wait_until("it is tried again", lambda: len(ledger.effects()["a", "refund"]) > 2)
    ledger.make("refund", "")
    ledger.make("release", "")
    wait_until("it has succeeded", lambda: ledger.instances("bank", "failed"))
    assert ([it["id"] for it in ledger.instances("depot", "parked")], len(ledger.effects()["a", "release"])) == ([problem["instance"]], 1)
    assert ledger.ask("depot", f"/-/instances/{problem['instance']}/resume", {})[0] == 202
    wait_until("it has succeeded too", lambda: ledger.instances("depot", "failed"))
    assert [len({call.key for call in ledger.effects()["a", step]}) for step in ("refund", "release")] == [1, 1]


def test_an_operator_cancels_with_compensations_and_kills_without_at_any_role(ledger: Ledger) -> None:
    ledger.start()
    (cancelled, first), (killed, second) = ledger.invoice("a"), ledger.invoice("b")
    history = ledger.ask("bank", f"/-/instances/{first}?values=true")[1]["processes"][0]["history"]
    assert [step["step"] for step in history] == ["start", "receive", "undo", "method", "send"]
    assert ledger.ask("bank", f"/-/instances/{first}/cancel", {}, {})[0] == 401
    assert [ledger.ask("bank", f"/-/instances/{id}/{order}", {})[0] for id, order in [(first, "cancel"), (second, "kill")]] == [202, 202]
    assert (ledger.outcome(cancelled)[0], ledger.outcome(killed)[0]) == (409, 409)
    assert [order for order, step in ledger.effects() if step == "void"] == ["a"]
    assert ledger.ask("shop", "/paid", {"order_id": "b", "amount": 1})[0] == 404
    assert ledger.ask("shop", f"/-/instances/{first}/cancel", {})[0] == 409


def test_the_list_has_pages_and_instances_that_are_not_durable(ledger: Ledger) -> None:
    ledger.start()
    passing = [ledger.begin("passing", id=order) for order in "ab"]
    wait_until("they wait", lambda: ledger.ask("shop", "/-/instances")[1]["total"] == 2)
    ledger.invoice("c")
    assert ledger.outcome(ledger.begin("invoice", id="a", patience=HOUR))[0] == 500
    assert ledger.outcome(ledger.begin("passing", id="c"))[0] == 500
    page, seen = {"next": ""}, []
    while page["next"] is not None:
        page = ledger.ask("shop", f"/-/instances?state=waiting&limit=1&after={page['next']}")[1]
        seen += page["instances"]
    assert sorted((it["entry"], it["durable"]) for it in seen) == [("invoice", True), ("passing", False), ("passing", False)]
    for instance, order in zip([it["id"] for it in seen if not it["durable"]], ["cancel", "kill"]):
        assert ledger.ask("shop", f"/-/instances/{instance}/{order}", {})[0] == 202
    assert [ledger.outcome(location)[0] for location in passing] == [409, 409]
    assert len([order for order, step in ledger.effects() if step == "void" and order != "c"]) == 1
    assert ledger.ask("shop", "/-/instances?state=bored")[0] == 400
