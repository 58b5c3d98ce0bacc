"""A role's served OpenAPI document, before a validator and a tester that derives requests from it."""
import json
from collections.abc import Iterator
from pathlib import Path

import pytest
from support import built, free_ports, request, run, started, wait_until


@pytest.fixture(scope="module")
def port(tmp_path_factory: pytest.TempPathFactory) -> Iterator[int]:
    binaries, [port] = built(tmp_path_factory, Path(__file__).with_name("api.chor")), free_ports(1)
    # A read of a session waits for half its timeout.
    limits = {"CHORGEN_LIMIT_SESSION_TIMEOUT": "400ms", "CHORGEN_LOG": "error"}
    with started(binaries / "api-api", env={"CHORGEN_LISTEN": f"127.0.0.1:{port}", **limits}):
        wait_until("the role is ready", lambda: request(port, "/-/ready")[0] == 200)
        yield port


def test_the_document_is_valid(port: int, tmp_path: Path) -> None:
    document = request(port, "/-/openapi.json")[1]
    assert document["paths"]["/echo"]["post"]["description"] == "Gives its argument back."
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    run("openapi-spec-validator", tmp_path / "openapi.json")


def test_no_answer_contradicts_the_document(port: int, tmp_path: Path) -> None:
    # The document has 410 for a session that was given up, and 422 for an idempotency key that comes again with another body.
    # A body that does not fit gets 400, which stays a failure here.
    statuses = '["2xx", "404", "409", "410", "422"]'
    (tmp_path / "schemathesis.toml").write_text(f"[checks.positive_data_acceptance]\nexpected-statuses = {statuses}\n")
    options = ["--checks", "all", "--seed", 1, "--max-examples", 30]
    run("schemathesis", "run", f"http://127.0.0.1:{port}/-/openapi.json", *options, cwd=tmp_path)
