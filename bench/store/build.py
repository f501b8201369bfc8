"""The exact build of the program, which every result names."""

import hashlib
import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("analysis", "bench", "drivers", "protocols")
_SOURCES = (".py", ".toml", ".html", ".tcss")
_LIBRARIES = ("numpy", "scipy", "pint", "nptdms")


def build(protocol: str) -> dict[str, Any]:
    """`version`, `commit`, `dirty`, `source` and `libraries`; and `plugin` if the protocol comes from one."""
    return {**_own(), **_plugin(protocol)}


def describe(found: Mapping[str, Any]) -> str:
    parts = [f"rigbench {found.get('version')}"]
    if found.get("commit"):
        parts.append(f"commit {found['commit'][:12]}{' with uncommitted changes' * bool(found['dirty'])}")
    parts.append(f"source {found['source']}" if found.get("source") else "exact build not recorded")
    parts += [f"plug-in {found['plugin']}"] if found.get("plugin") else []
    return ", ".join([*parts, *(f"{name} {number}" for name, number in found.get("libraries", {}).items())])


def source_digest(root: Path) -> str:
    """The same for a checkout and for the wheel made from it, whatever their line ends."""
    paths = (path for name in _PACKAGES for path in (root / name).rglob("*") if path.suffix in _SOURCES)
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in paths):
        with suppress(OSError):  # An editor's lock file, for one.
            content = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(content)}\n".encode(errors="replace") + content)
    return digest.hexdigest()[:16]


def git_state(root: Path) -> tuple[str | None, bool | None]:
    """The commit of a checkout, and whether the packages differ from it."""
    import subprocess

    if (root / ".git").exists():
        command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--", *_PACKAGES]
        with suppress(OSError, subprocess.SubprocessError):
            done = subprocess.run(
                command, cwd=root, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=10
            )
            lines = done.stdout.decode(errors="replace").splitlines()
            if (commit := lines[0].removeprefix("# branch.oid ")).isalnum():
                return commit, any(not line.startswith("#") for line in lines)
    return None, None


@cache
def _own() -> dict[str, Any]:
    from importlib.metadata import PackageNotFoundError, distribution, version

    installed = distribution("rigbench")
    commit, dirty = git_state(_ROOT)
    if commit is None:  # pip notes the commit of what it installs from a repository (PEP 610).
        commit = (
            json.loads(installed.read_text("direct_url.json") or "{}").get("vcs_info", {}).get("commit_id")
        )
    libraries = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            libraries[name] = version(name)
    return {
        "version": installed.version,
        "commit": commit,
        "dirty": dirty,
        "source": source_digest(_ROOT),
        "libraries": libraries,
    }


def _plugin(protocol: str) -> dict[str, str]:
    from importlib.metadata import entry_points

    if not (protocol.isidentifier() and (_ROOT / "protocols" / protocol / "__init__.py").exists()):
        for point in entry_points(group="rigbench.protocols", name=protocol):
            if point.dist:
                return {"plugin": f"{point.dist.name} {point.dist.version}"}
    return {}
