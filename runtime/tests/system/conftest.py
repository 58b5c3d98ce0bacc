"""The fixtures of the tests of durability."""
from collections.abc import Iterator
from pathlib import Path

import pytest
from ledger import ROLES, Ledger
from support import built


@pytest.fixture(scope="session")
def ledger_binaries(tmp_path_factory: pytest.TempPathFactory) -> Path:
    here = Path(__file__).parent
    rust = {role: (here / "ledger.rs.in").read_text().replace("ROLE", role.title()) for role in ROLES}
    settings = 'features = ["store"]\ndurable_headers = ["x-tenant"]\n[limits]\npeer_timeout = "2s"\n'
    return built(tmp_path_factory, here / "ledger.chor", settings, rust)


@pytest.fixture
def ledger(ledger_binaries: Path, tmp_path: Path, request: pytest.FixtureRequest) -> Iterator[Ledger]:
    """Its roles have not started. The parameter `postgres` gives them a store."""
    with Ledger(ledger_binaries, tmp_path) as ledger:
        if getattr(request, "param", "") == "postgres":
            ledger.use_postgres()
        yield ledger
