"""Custom rules: Python functions that a plant names in the form "rules.py:least_slack".

A rule is loaded from `plant.code` and never from disk. So the replay of a journal, and a worker
process, run exactly the text that the controller ran.
"""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import lru_cache
from hashlib import blake2b
from types import ModuleType
from typing import Any

from controller.errors import BadInput, ModelError
from models.files.names import dotted, shown, unknown_name
from models.plant.schema import Plant

_ARGUMENTS = {  # by kind of rule; a rule returns a sort key, and a check returns True or False
    "dispatch rule": ("job",),
    "resource rule": ("resource", "job"),
    "vehicle rule": ("resource", "job"),
    "option rule": ("option", "job"),
    "add check": ("job", "queue"),
    "remove check": ("job", "queue"),
}


def is_custom(rule: str) -> bool:
    """Return whether the name of a rule refers to a function in a Python file."""
    return file_of(rule).lower().endswith(".py")


def file_of(rule: str) -> str:
    """Return the file in the name of a custom rule."""
    return rule.rpartition(":")[0]


def named_rules(plant: Plant) -> Iterator[tuple[str, str, str]]:
    """Yield the key, the kind and the name of every rule that the plant names."""
    lists = [
        ("control.dispatch", "dispatch rule", plant.control.dispatch),
        ("control.vehicle", "vehicle rule", plant.control.vehicle),
        ("control.option", "option rule", plant.control.option),
    ]
    for name, part in plant.parts.items():
        lists += [
            (dotted("parts", name, "route", index, "choose"), "option rule", step.choose)
            for index, step in enumerate(part.route)
            if step.choose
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
    arguments, is_sort_rule = _ARGUMENTS[kind], kind.endswith("rule")
    file, _, name = rule.rpartition(":")
    if file not in plant.code:
        raise BadInput(
            f"The file {shown(file)} was not loaded with the plant. Load the plant from its file."
        )
    names = vars(_module(file, plant.code[file]))
    if not callable(function := names.get(name)):
        known = [key for key, value in names.items() if inspect.isfunction(value)]
        raise BadInput(f"{file}: {unknown_name('function', name, known)}")
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        raise BadInput(
            f"{file}: The function has the wrong parameters. Write it as"
            f" def {name}({', '.join(arguments)})."
        ) from None

    def call(*views: object) -> Any:
        try:
            answer = function(*views)
        except (Exception, SystemExit) as error:
            raise ModelError(f"The rule {name} failed: {_describe_error(file, error)}") from error
        if not (_is_sort_key(answer) if is_sort_rule else isinstance(answer, bool)):
            wanted = "a number, or a tuple of numbers" if is_sort_rule else "True or False"
            raise ModelError(
                f"{file}: The rule {name} returned {shown(answer)}. It must return {wanted}."
            )
        return answer

    return call


def _is_sort_key(answer: object) -> bool:
    if isinstance(answer, tuple):
        return all(map(_is_sort_key, answer))
    return isinstance(answer, int | float) and answer == answer  # NaN cannot be sorted


@lru_cache(maxsize=32)
def _module(file: str, text: str) -> ModuleType:
    name = f"__rules_{blake2b(text.encode(errors='replace'), digest_size=8).hexdigest()}__"
    module = sys.modules[name] = ModuleType(name)  # a dataclass needs to find its module
    try:
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise BadInput(
            f"{file}: line {error.lineno}: The code is not valid Python ({error.msg})."
        ) from None
    except (Exception, SystemExit) as error:
        raise BadInput(_describe_error(file, error)) from None
    return module


def _describe_error(file: str, error: BaseException) -> str:
    """Return the error's type and text, after the last line of the user's file that ran."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == file]
    where = f"{file}: line {lines[-1]}" if lines else file
    return f"{where}: {type(error).__name__}: {error}"
