"""Tiny stored runs, made without a rig."""

import platform
import shutil
from functools import cache
from types import SimpleNamespace

from analysis.outcome import Outcome
from bench.config.recipe import load_recipe
from bench.store.folder import LABELS, now
from bench.store.writer import RunWriter

REAL = SimpleNamespace(simulated=False)


@cache
def insert(required_nm=315):
    return load_recipe("insert-torsion", {"required_torque_nm": required_nm})


def begin(store, labels, recipe=None, **meta):
    """With what the engine would record."""
    recipe = recipe or insert()
    values = recipe.values.model_dump(mode="json")
    return RunWriter(
        store,
        {
            **{name: labels.get(name) for name in LABELS},
            "labels": {name: value for name, value in labels.items() if name not in LABELS},
            "protocol": recipe.procedure.name,
            "simulated": False,
            "station": platform.node(),
            "rig": {"name": "rig"},
            "recipe": {"name": recipe.name, "text": recipe.document.text, "values": values},
            **meta,
        },
    )


def end(writer, verdict, **outcome):
    writer.add_event({"kind": "end", "t_s": 1.0})
    folder = writer.finish("completed" if verdict else "fault")
    folder.add_results(Outcome(verdict=verdict, reason=f"It is a {verdict}.", **outcome))
    return folder


def review(folder, verdict, decisive=True, withdrawn=False):
    earlier = folder.review()
    made = {
        "id": f"r{len(folder.analyses())}",
        "replaces": earlier and earlier["id"],
        "time": now(),
        "by": "QA",
        "why": "Seen on the part",
        "choice": {} if withdrawn else {"failure_sample": 7},
        "text": "the failure is event 2",
        "decisive": decisive and not withdrawn,
        "automatic": {"verdict": folder.analyses()[0]["verdict"], "reason": "", "results": {}},
    }
    folder.add_results(Outcome(verdict=verdict, review=made), by="QA", why=made["why"], analysed=made["time"])


def damage(path, name):
    """Cuts a file short; `folder` deletes the whole run."""
    if name == "folder":
        shutil.rmtree(path)
    else:
        content = (path / name).read_bytes() if (path / name).exists() else b""
        (path / name).write_bytes(content[: len(content) // 2] + b"#")
