"""Generated deployment files, before the tools that are made to check them."""
import subprocess
from pathlib import Path

import pytest
import yaml
from support import CHORGEN, run

# Roles named as YAML's own words, one too long for a DNS label, and one whose replicas need the store.
AWKWARD = """
struct Paid { id: String }
role No { input paid(Paid) by id; }
role Null {}
role Café {}
role ARoleWhoseNameGoesOnForMuchLongerThanTheSixtyThreeLettersOfALabel {}
entry go(a: No, b: Null) -> Int { b.1 -> a.x; return a.x; }
entry other(c: Café, b: Null) -> Int { b.1 -> c.x; return c.x; }
"""
# No needs the store, Null has two volumes, and the long name must fit a StatefulSet.
DURABLE = AWKWARD + """
#[durable]
entry keep(a: No, b: Null, c: ARoleWhoseNameGoesOnForMuchLongerThanTheSixtyThreeLettersOfALabel) { a.1 -> b.x, c.x; }
"""
SETTINGS = """
[project]
name = "my_app"
version = "1.0.0+build"
[roles.No]
replicas = 2
port = 80
[roles.Null]
replicas = 2
[deploy]
targets = ["compose", "kubernetes", "systemd"]
"""


@pytest.fixture(scope="module", params=["shop", "awkward", "durable"])
def project(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("files") / "shop"
    run(CHORGEN, "new", folder)
    if request.param != "shop":
        (folder / "src/main.chor").write_text(DURABLE if request.param == "durable" else AWKWARD)
        (folder / "chorgen.toml").write_text(SETTINGS)
        run(CHORGEN, "generate", folder)
    return folder


def test_kubernetes_files_fit_the_schemas(project: Path) -> None:
    folder = project / "deploy/kubernetes"
    resources = yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]
    assert sorted([*resources, "kustomization.yaml"]) == sorted(path.name for path in folder.iterdir())
    run("kubernetes-validate", "--strict", *resources, cwd=folder)
    objects = [one for name in resources for one in yaml.safe_load_all((folder / name).read_text())]
    assert all(len(one["metadata"]["name"]) <= 63 for one in objects)
    services = {one["metadata"]["name"] for one in objects if one["kind"] == "Service"}
    containers = [one["spec"]["template"]["spec"]["containers"][0] for one in objects if one["kind"] in ("Deployment", "StatefulSet")]
    assert len(containers) == len(resources)
    peers = {v["value"].split("/")[2].split(":")[0] for one in containers for v in one["env"] if "_PEER_" in v["name"]}
    assert peers and peers <= services
    for one in (one for one in objects if one["kind"] == "StatefulSet"):
        assert len(one["metadata"]["name"]) <= 52 and one["spec"]["serviceName"] in services
        mounts = {mount["name"]: mount["mountPath"] for mount in one["spec"]["template"]["spec"]["containers"][0]["volumeMounts"]}
        assert [mounts[claim["metadata"]["name"]] for claim in one["spec"]["volumeClaimTemplates"]] == ["/data"]


def test_compose_needs_its_secrets_from_the_environment(project: Path) -> None:
    command = ["docker-compose", "-f", "deploy/compose.yaml", "config"]
    whole = yaml.safe_load(run(*command, cwd=project, env={"CHORGEN_TOKEN": "secret", "CHORGEN_STORE": "postgres://localhost/store"}))
    services = whole["services"]
    urls = [value.split(",") for one in services.values() for name, value in one["environment"].items() if "_PEER_" in name]
    assert {url.split("/")[2].split(":")[0] for some in urls for url in some} == set(services)
    assert len([volume for one in services.values() for volume in one.get("volumes", [])]) == len(whole.get("volumes", {}))
    refused = subprocess.run(command, cwd=project, capture_output=True, text=True)
    assert refused.returncode != 0 and "CHORGEN_" in refused.stderr


def test_systemd_accepts_the_units_and_finds_them_hardened(project: Path, tmp_path: Path) -> None:
    # `verify` wants each program to exist.
    for unit in (project / "deploy/systemd").iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace("/usr/local/bin/", f"{tmp_path}/"))
        if unit.suffix == ".service":
            (tmp_path / unit.stem).touch(0o755)
    services = list(tmp_path.glob("*.service"))
    done = subprocess.run(["systemd-analyze", "verify", *services, *tmp_path.glob("*.target")], capture_output=True, text=True)
    assert done.returncode == 0 and str(tmp_path) not in done.stderr, done.stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", *services)


def test_the_workflow_fits_its_schema(project: Path) -> None:
    run("check-jsonschema", "--builtin-schema", "vendor.github-workflows", project / ".github/workflows/ci.yml")
