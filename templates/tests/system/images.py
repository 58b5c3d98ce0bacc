"""Stand-ins for the Dockerfile's base images, made from this machine's files, so that no registry is needed."""
import re
import shutil
import subprocess
from pathlib import Path

from support import run

BUILD, BASE = "chorgen-test-build", "chorgen-test-base"
# Every image built on those inherits it.
LABEL = "chorgen=test"


def libraries(*programs: Path) -> set[Path]:
    listed = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    return {Path(path) for path in re.findall(r"(/\S+) \(0x", listed)}


def program(name: str) -> Path:
    found = shutil.which(name)
    assert found, f"{name} is not installed"
    return Path(found)


def compiler_file(name: str) -> Path:
    return Path(run("cc", f"-print-file-name={name}").strip())


def c_compiler() -> set[Path]:
    """What the allocator's C source needs beyond the linker."""
    tools = [program("as"), program("ar"), Path(run("cc", "-print-prog-name=cc1").strip())]
    return {*tools, *libraries(*tools), compiler_file("include"), *(path for path in Path("/usr/include").iterdir() if path.exists())}


def make(name: str, files: set[Path], own: Path, *changes: str) -> None:
    """An image with `files` at their paths on this machine, and the content of the folder `own` at its root."""
    (own / "tmp").mkdir(parents=True)
    paths = sorted({str(path.parent.resolve() / path.name) if ".." in path.parts else str(path) for path in files})
    archive = ["tar", "-c", "--dereference", "-C", "/", *(path.lstrip("/") for path in paths), "-C", str(own), "."]
    with subprocess.Popen(archive, stdout=subprocess.PIPE) as tar:
        options = [f"--change={change}" for change in [f"LABEL {LABEL}", *changes]]
        subprocess.run(["docker", "import", *options, "-", name], stdin=tar.stdout, check=True, capture_output=True)
    assert tar.returncode == 0


def make_both(project: Path, scratch: Path) -> None:
    """BASE has only the C library. BUILD has a shell, Rust, a C compiler and the project's dependencies as source."""
    rust = Path(run("rustc", "--print", "sysroot").strip())
    make(BASE, libraries(rust / "bin/cargo"), scratch / "base")

    own = scratch / "build"
    (own / ".cargo").mkdir(parents=True)
    settings = run("cargo", "vendor", own / "vendor", cwd=project)
    (own / ".cargo/config.toml").write_text(settings.replace(str(own), ""))
    tools = [Path("/bin/sh"), rust / "bin/cargo", rust / "bin/rustc", compiler_file("collect2")]
    tools += [program(name) for name in ["cc", "ld", "cp", "mkdir", "rm"]]
    startup = ["Scrt1.o", "crti.o", "crtn.o", "crtbeginS.o", "crtendS.o", "liblto_plugin.so", "lto-wrapper", "libgcc.a"]
    linked = ["libc.so", "libc_nonshared.a", "libm.so", "libgcc_s.so", "libdl.a", "libpthread.a", "librt.a", "libutil.a"]
    files = {compiler_file(name) for name in startup + linked}
    # Some of those are linker scripts, which name further files.
    scripts = [compiler_file(name).read_text() for name in ["libc.so", "libm.so"]]
    files |= {Path(path) for script in scripts for path in re.findall(r" (/\S+\.so\.\d+)", script)}
    files |= {*tools, *libraries(*tools), compiler_file("libgcc_s.so.1"), rust / "lib/rustlib" / run("rustc", "--print", "host-tuple").strip()}
    make(BUILD, files | c_compiler(), own, f"ENV PATH={rust}/bin:/usr/bin:/bin", "ENV CARGO_HOME=/tmp/cargo")
