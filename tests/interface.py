"""All that a user's program can rely on, as lines: Python names and arguments, options and JSON keys.

`python -m tests.interface > tests/stored/interface-COMMIT.txt` records a release.
"""

import inspect
import io
import json
import pkgutil
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path

import click

import analysis.models
from bench.cli.main import main, rigbench
from tests.docs_files import MAKERS

MODULES = (
    *("bench", "bench.comparison", "bench.files", "drivers.roles"),
    *(f"protocols.{name}" for name in ("conditions", "file_analysis", "procedure", "record", "station")),
    *(f"protocols.{name}" for name in ("formatting", "live", "results", "views")),
    *(f"analysis.{name}" for name in ("errors", "outcome", "signals", "uncertainty", "units")),
    *(f"analysis.statistics.{name}" for name in ("comparison", "sample")),
)
COMMANDS = (
    "inspect export.csv",
    "analyze torsion export.csv --required 315 --diameter 10 --length 50",
    "analyze torsion old --jobs 1",
    "analyze bearing volts.csv --rpm 1800 --bearing 6205 --sensitivity 100mV/g --require V2",
    "analyze gear worn.tdms --teeth 23:57 --tach tach --baseline new.tdms",
    "model wobbler radius_mm=10 groove_radius=3mm shear_yield_mpa=200+-10",
    "model hinge radius_mm=20 tilt_deg=0:30:10 ball_radius_mm=4",
    "runs show last",
    "report last",
    "runs amend last --note Seen",
    "runs reanalyze last",
    "runs export last -o last.csv",
    "import torsion old --group old --jobs 1",
    "import torsion export.csv --group new",
    "compare old new --requirement 200",
    "runs list",
    "runs verify",
    "runs reindex",
    "runs merge runs --store plant",
    "lot plan --aql 1 --lq 5",
    "lot new L1 --supplier S --size 2000 --aql 1 --lq 5 --recipe bearing-6205",
    "lot show L1",
    "lot list",
    "lot report L1",
    "init lab",
)


def public_modules():
    models = (
        import_module(f"analysis.models.{each.name}")
        for each in pkgutil.iter_modules(analysis.models.__path__)
    )
    return [*map(import_module, MODULES), *(module for module in models if hasattr(module, "MODEL"))]


def python_lines():
    import bench

    yield from _described("run", inspect.signature(bench.open_run).return_annotation, made_by_users=False)
    for module in public_modules():
        own = (k for k, v in vars(module).items() if getattr(v, "__module__", None) == module.__name__)
        for name in getattr(module, "__all__", None) or [name for name in own if name[0] != "_"]:
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))


def _described(name, thing, made_by_users=True):
    yield f"name {name}"
    if inspect.isclass(thing):
        for base in (base for base in thing.__mro__ if _is_ours(base)):
            for member in {*vars(base), *vars(base).get("__annotations__", ())} - {"model_config"}:
                if member[0] != "_":
                    yield from _described(f"{name}.{member}", inspect.getattr_static(thing, member, None))
    if made_by_users and (inspect.isfunction(thing) or (inspect.isclass(thing) and _is_ours(thing))):
        yield from _arguments(name, thing)


def _is_ours(kind):
    return kind.__module__.split(".")[0] in ("analysis", "bench", "drivers", "protocols")


def _arguments(name, function):
    try:
        named = [p for p in inspect.signature(function).parameters.values() if "VAR" not in p.kind.name]
    except ValueError:  # An exception that adds nothing to a built-in one.
        return
    yield f"needs {name}({', '.join(p.name for p in named if p.default is p.empty)})"
    for place, each in enumerate(named):
        yield f"takes {name} {each.name}" + f" as {place}" * (each.kind is not each.KEYWORD_ONLY)


def option_lines(command=rigbench, words="rigbench"):
    for parameter in command.params:
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            yield f"option {words} {spelling if spelling[0] == '-' else 'ARGUMENT'}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield f"command {words} {name}"
            yield from option_lines(command.get_command(context, name), f"{words} {name}")


def json_lines(folder):
    with chdir(folder):
        shutil.copytree(Path(__file__).parent / "stored" / "run-format-1", "runs")
        for name in ("export.csv", "old/*.csv", "volts.csv", "new.tdms", "worn.tdms"):
            MAKERS[name]()
        for line in COMMANDS:
            printed = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
            with redirect_stdout(printed), redirect_stderr(io.StringIO()):
                main([*shlex.split(line), "--json"])
            result = json.loads(printed.buffer.getvalue())
            assert "error" not in result, (line, result)
            yield from (f"key {line.split(' --')[0]}: {key}" for key in _keys(result))


def _keys(value, prefix=""):
    if isinstance(value, list):
        yield from (key for item in value for key in _keys(item, f"{prefix}[]"))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            # Every budget has the same keys, and they are many.
            if not prefix.endswith(".uncertainty") or key == "failure_torque_nm":
                yield from _keys(item, f"{prefix}.{key}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = {*python_lines(), *option_lines(), *json_lines(scratch)}
    sys.stdout.buffer.write("".join(f"{line}\n" for line in sorted(lines)).encode())
