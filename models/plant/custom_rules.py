"""A user's own rules: plain functions, named in the plant as "rules.py:least_slack".

They are loaded from `plant.code` and never from disk, so that a journal's replay and a worker
process run the very text that the controller ran.
"""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import lru_cache
from hashlib import blake2b
from types import ModuleType
from typing import Any

from controller.errors import BadInput, ModelError, unknown
from models.files.names import dotted, printable, shown
from models.plant.schema import Plant

_ARGUMENTS = {  # by kind of rule; a rule returns a sort key, and a check returns True or False
    "dispatch rule": ("job",),
    "resource rule": ("resource", "job"),
    "vehicle rule": ("resource", "job"),
    "add check": ("job", "queue"),
    "remove check": ("job", "queue"),
}


def is_custom(rule: str) -> bool:
    return file_of(rule).lower().endswith(".py")


def file_of(rule: str) -> str:
    return rule.rpartition(":")[0]


def named_rules(plant: Plant) -> Iterator[tuple[str, str, str]]:
    """Every rule that the plant names: its key, its kind and its name."""
    lists = [
        ("control.dispatch", "dispatch rule", plant.control.dispatch),
        ("control.vehicle", "vehicle rule", plant.control.vehicle),
    ]
    for name, station in plant.stations.items():
        key = dotted("stations", name)
        lists += [
            (f"{key}.dispatch", "dispatch rule", station.dispatch or []),
            (f"{key}.output.select", "dispatch rule", station.output.select or []),
            (f"{key}.choose", "resource rule", station.choose or []),
        ]
        for side, queue in (("input", station.input), ("output", station.output)):
            lists.append((f"{key}.{side}.add", "add check", [queue.add]))
            lists.append((f"{key}.{side}.remove", "remove check", [queue.remove]))
    for name, resource in plant.resources.items():
        lists.append((dotted("resources", name, "choose"), "resource rule", resource.choose or []))
    return ((key, kind, name) for key, kind, names in lists for name in names)


def load(plant: Plant, rule: str, kind: str) -> Callable[..., Any]:
    """Return the user's function, wrapped so that a failure names its file and line."""
    arguments, ranks = _ARGUMENTS[kind], kind.endswith("rule")
    file, _, name = rule.rpartition(":")
    if file not in plant.code:
        raise BadInput(f"{shown(file)} was not loaded with the plant; load the plant from its file")
    names = vars(_module(file, plant.code[file]))
    if not callable(function := names.get(name)):
        known = [it for it, value in names.items() if inspect.isfunction(value)]
        raise BadInput(f"{file}: {printable(unknown('function', name, known), 1000)}")
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        raise BadInput(f"{file}: write it as def {name}({', '.join(arguments)})") from None

    def call(*views: object) -> Any:
        try:
            answer = function(*views)
        except (Exception, SystemExit) as error:
            raise ModelError(f"the rule {name} failed: {_told(file, error)}") from error
        if not (_is_key(answer) if ranks else isinstance(answer, bool)):
            wanted = "a number, or a tuple of numbers" if ranks else "True or False"
            raise ModelError(f"{file}: the rule {name} gave {shown(answer)}; return {wanted}")
        return answer

    return call


def _is_key(answer: object) -> bool:
    if isinstance(answer, tuple):
        return all(map(_is_key, answer))
    return isinstance(answer, int | float) and answer == answer  # NaN would spoil every sort


@lru_cache(maxsize=32)
def _module(file: str, text: str) -> ModuleType:
    name = f"__rules_{blake2b(text.encode(errors='replace'), digest_size=8).hexdigest()}__"
    module = sys.modules[name] = ModuleType(name)  # dataclasses look their module up
    try:
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise BadInput(f"{file}: line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise BadInput(_told(file, error)) from None
    return module


def _told(file: str, error: BaseException) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == file]
    where = f"{file}: line {lines[-1]}" if lines else file
    return f"{where}: {type(error).__name__}: {error}"
