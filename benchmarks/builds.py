"""The time to check and to build, and the size of generated code."""

import re
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from harness import HERE, TARGET, Cost, build, compiler, cost, interleave, program, run, table, write_project

LINES = (1_000, 10_000)


def entry(body: str) -> str:
    return f"role A {{}}\nrole B {{}}\nentry go(a: A, b: B, x: Int) -> Int {{\n{body}    return a.x;\n}}\n"


def statements(lines: int) -> str:
    return entry("".join(f"    a.(x + {n}) -> b.y;\n    b.(y - 1) -> a.x;\n" for n in range(lines // 2)))


def choices(lines: int) -> str:
    choice = "    if a.(x > {}) {{\n        a.x -> b.y;\n    }} else {{\n        b.1 -> a.x;\n    }}\n"
    return entry("".join(choice.format(n) for n in range(lines // 5)))


def procedures(lines: int) -> str:
    count = lines // 5
    procedure = "proc step{0}(a: A, b: B) {{\n    a.{0} -> b.y;\n    b.(y + 1) -> a.z;\n}}\n"
    return "".join(procedure.format(n) for n in range(count)) + entry("".join(f"    step{n}(a, b);\n" for n in range(count)))


SHAPES: list[Callable[[int], str]] = [statements, choices, procedures]


def shaped(shape: Callable[[int], str], lines: int) -> Path:
    return write_project(TARGET / "projects" / f"{shape.__name__}{lines}", shape(lines))


def check(trials: int) -> None:
    projects = {(shape.__name__, lines): shaped(shape, lines) for shape in SHAPES for lines in LINES}
    costs = interleave(trials, {key: partial(cost, compiler(), "check", folder) for key, folder in projects.items()})
    rows = []
    for (name, lines), folder in projects.items():
        run(compiler(), "generate", folder)
        size = sum(path.stat().st_size for path in folder.glob("generated/**/*.rs"))
        rows.append([name, f"{lines:,}", f"{median(it.cpu for it in costs[name, lines]) * 1e3:,.0f} ms", f"{size / 1024:,.0f} KiB"])
    table(["Program of", "Lines", "`chorgen check`, CPU", "Generated Rust"], rows)


def cargo_check(_trials: int) -> None:
    rows = []
    for shape in SHAPES:
        for lines in LINES:
            folder = shaped(shape, lines)
            run(compiler(), "generate", folder)
            # Only the project's own crates count.
            run("cargo", "check", "--package", "chorgen-runtime", folder=folder)
            for library in folder.glob("generated/**/lib.rs"):
                library.touch()
            ours, theirs = cost(compiler(), "check", folder).cpu, cost("cargo", "check", folder=folder, CARGO_INCREMENTAL="0").cpu
            rows.append([shape.__name__, f"{lines:,}", f"{ours:.2f} s", f"{theirs:.1f} s", f"{ours / theirs:.3f}×"])
    table(["Program of", "Lines", "`chorgen check`, CPU", "`cargo check`, CPU", "Ratio"], rows)


def from_nothing(folder: Path, *command: object) -> Cost:
    shutil.rmtree(folder / "target", ignore_errors=True)
    run("cargo", "fetch", folder=folder)
    return cost(*command, folder=folder, CARGO_TARGET_DIR=str(folder / "target"), RUSTC_WRAPPER="")


def clean_build(trials: int) -> None:
    with TemporaryDirectory() as scratch:
        by_hand, generated = Path(scratch, "by_hand"), write_project(Path(scratch, "checkout"), program("checkout"))
        shutil.copytree(HERE / "peers", by_hand, ignore=shutil.ignore_patterns("target"))
        # The hand-written services do not use ChoRus, so they must not pay for building it.
        manifest = by_hand / "Cargo.toml"
        manifest.write_text(re.sub(r"chorus_lib.*\n", "", manifest.read_text()))
        run(compiler(), "generate", generated)
        builds = {
            generated: partial(from_nothing, generated, compiler(), "build", "--release"),
            by_hand: partial(from_nothing, by_hand, "cargo", "build", "--release", "--bin", "by_hand"),
        }
        costs = interleave(trials, builds).values()
    ours, theirs = (Cost(median(it.wall for it in each), median(it.cpu for it in each)) for each in costs)
    rows = [[name, f"{it.wall:.0f} s", f"{it.cpu:.0f} s"] for name, it in (("chorgen", ours), ("by hand", theirs))]
    table(["Clean release build", "Wall", "CPU"], [*rows, ["ratio", f"{ours.wall / theirs.wall:.2f}×", f"{ours.cpu / theirs.cpu:.2f}×"]])


def rebuild(_trials: int) -> None:
    build("checkout")
    folder = TARGET / "projects/checkout"
    with (folder / "roles/inventory/src/lib.rs").open("a") as source:
        source.write("// An edit.\n")
    crates = re.findall(r"Compiling (\S+)", run(compiler(), "build", folder, "--release", CARGO_TERM_COLOR="never"))
    table(["After an edit to", "Cargo rebuilds"], [["`roles/inventory/src/lib.rs`", ", ".join(f"`{name}`" for name in crates)]])
