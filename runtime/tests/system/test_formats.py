"""Journals that a release has written open in this build, and their instances run to their ends."""
import json
import sqlite3
from contextlib import closing
from pathlib import Path

from ledger import ROLES, Ledger
from support import wait_until


def test_instances_in_the_first_format_run_to_their_ends(ledger: Ledger) -> None:
    folder = Path(__file__).with_name("format-1")
    for role in ROLES:
        ledger.data(role).mkdir(parents=True)
        with closing(sqlite3.connect(ledger.data(role) / "journal.db")) as database:
            database.executescript((folder / f"{role}.sql").read_text())
    calls = json.loads((folder / "calls.json").read_text())
    ledger.start(CHORGEN_LIMIT_RETENTION="36500d")
    for order in ["waiting", "tally", "hint"]:
        ledger.pay(order, 4)
    outcomes = {name: ledger.outcome(location) for name, location in calls["locations"].items()}
    assert outcomes.pop("undoing")[1]["compensations"][0]["detail"] == "not now"
    assert outcomes == {"waiting": (200, 8), "unsent": (200, 6), "tally": (200, 24900), "hint": (200, 4), "ended": (200, calls["ended"])}
    assert ledger.ask("shop", "/single", {"step": "s", "id": "ended"}, {"Idempotency-Key": "ended"}) == (200, calls["ended"])
    assert ledger.ask("depot", calls["session"], {"seq": 1, "op": "echo", "value": calls["ticket"]})[0] == 202
    assert ledger.ask("depot", calls["session"] + "?seq=1")[1]["value"] is True
    wait_until("the refund is tried again", lambda: ledger.effects())
    assert {call: [it.key for it in runs] for call, runs in ledger.effects().items()} == {("undoing", "refund"): [calls["refund"]]}
