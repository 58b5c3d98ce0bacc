"""`chorgen` installed from Git and from its packages, far from the checkout."""
import json
import os
import re
import tarfile
from pathlib import Path

from support import GENERATED, REPOSITORY, TARGET, run

# Unoptimised, and with the checkout's profile, so that the dependencies are built already.
CHEAP = {"CARGO_TARGET_DIR": str(TARGET), "CARGO_PROFILE_DEV_DEBUG": "false"}


def follow_a_new_readme(folder: Path) -> None:
    """Makes a project with the `chorgen` in `folder`, and runs each `sh` block of its README."""
    settings = GENERATED | {"PATH": f"{folder}/bin:{os.environ['PATH']}"}
    run("chorgen", "new", "shop", cwd=folder, env=settings)
    blocks = re.findall(r"```sh\n(.*?)```", (folder / "shop/README.md").read_text(), re.S)
    outputs = [run("sh", "-ec", block, cwd=folder / "shop", env=settings) for block in blocks]
    assert json.loads(outputs[0])["Paid"]["total"] == 2400
    assert "test result: ok. 3 passed" in outputs[1]
    for sample in (path.name for path in (REPOSITORY / "samples").iterdir() if (path / "README.md").exists()):
        run("chorgen", "new", f"from-{sample}", "--template", sample, cwd=folder, env=settings)


def test_an_install_from_git_makes_a_project_that_runs(tmp_path: Path) -> None:
    revision = run("git", "rev-parse", "HEAD", cwd=REPOSITORY).strip()
    source = ["--git", REPOSITORY.as_uri(), "--rev", revision]
    run("cargo", "install", "--locked", "--debug", "--root", tmp_path, *source, "chorgen", cwd=tmp_path, env=CHEAP)
    follow_a_new_readme(tmp_path)


def test_an_install_from_the_packages_alone_makes_a_project_that_runs(tmp_path: Path) -> None:
    # Cargo's own verification reuses what it once unpacked under the same version, so the packages are built below instead.
    run("cargo", "package", "--workspace", "--allow-dirty", "--no-verify", cwd=REPOSITORY, env=CHEAP)
    members = json.loads(run("cargo", "metadata", "--no-deps", "--format-version", "1", cwd=REPOSITORY))["packages"]
    folders = {member["name"]: f"{member['name']}-{member['version']}" for member in members if member["publish"] != []}
    for folder in folders.values():
        with tarfile.open(TARGET / "package" / f"{folder}.crate") as package:
            assert all(member.isfile() for member in package)
            package.extractall(tmp_path)
    compiler = tmp_path / folders.pop("chorgen")
    patches = [f'--config=patch.crates-io.{name}.path="{tmp_path / folder}"' for name, folder in folders.items()]
    run("cargo", "build", *patches, cwd=tmp_path / folders["chorgen-runtime"], env=CHEAP)
    run("cargo", "install", "--debug", "--root", tmp_path, "--path", compiler, *patches, cwd=tmp_path, env=CHEAP)
    follow_a_new_readme(tmp_path)
