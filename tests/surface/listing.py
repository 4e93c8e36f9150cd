"""The public surface, a fact to a line, so that an addition changes no line that was there."""

import argparse
import inspect
import json
import re
from itertools import chain

import shopfloor
from controller.kernel.resources import Resource
from controller.kernel.statistics import Tally
from controller.live.validation import REQUESTS
from models.control.views import JobView, ResourceView
from shopfloor import protocols
from shopfloor.cli import COMMANDS
from shopfloor.cli.runner import load_command
from shopfloor.web.app import build_app
from tests.support import command

# What the manual gives users. The other members of these classes are private.
MEMBERS = {
    shopfloor.Model: "flow subroutine",
    shopfloor.Run: "now state tally level draw resources waiting entities signal proceed create"
    " duplicate insert remove dispose release pause resume stop",
    shopfloor.Entity: "id created attrs params held",
    shopfloor.Result: "time tallies levels utilization queues run",
    shopfloor.Driver: "device machine remembers start check ready abort close",
    shopfloor.Command: "task op args",
    protocols.Protocol: "device_address make_link emulate",
    protocols.Link: "read_words write_words read_tags write_tag close",
    Tally: "count mean sd minimum maximum",
    Resource: "free",
    JobView: " ".join(JobView._fields),
    ResourceView: " ".join(ResourceView._fields),
}
NO_DEFAULT = None, [], argparse.SUPPRESS
BY_CASE = ".args", ".left_out", ".weights"  # their keys depend on what happened


def commands():
    for it in chain(*COMMANDS.values()):
        yield from _arguments(f"shopfloor {it.name}", load_command(COMMANDS, it.name)[1])


def _arguments(name, parser):
    yield name
    position = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                yield from _arguments(f"{name} {word}", inner)
        elif action.dest != "help":
            position += not action.option_strings
            for word in action.option_strings or [f"<{position}>"]:
                yield f"{name} {word}{' VALUE' * bool(action.option_strings and action.nargs != 0)}"
                yield from (f"{name} {word} {choice}" for choice in action.choices or ())
                if action.required:
                    yield f"{name} {word} is required"
                if action.default is not False and action.default not in NO_DEFAULT:
                    yield f"{name} {word} defaults to {action.default}"


def python():
    for name in dir(shopfloor):
        it = getattr(shopfloor, name)
        if isinstance(it, type) and issubclass(it, Exception):
            yield from (f"{name} is a {base.__name__}" for base in it.__mro__[1:-2])
        elif it in (shopfloor.Run, shopfloor.Entity, shopfloor.Result, shopfloor.Command):
            yield name  # users are given these, and make none
        else:
            yield from _signature(name, it)
    yield from (f"protocols.{name}" for name in protocols.__all__)
    yield from _signature("protocols.NotCarriedOut", protocols.NotCarriedOut)
    for kind, members in MEMBERS.items():
        for name in members.split():
            declared = getattr(kind, "__annotations__", {})
            member = None if name in declared else getattr(kind, name)
            yield from _signature(f"{kind.__name__}.{name}", member)


def _signature(name, it):
    yield name
    if callable(it):
        given = [it for it in inspect.signature(it).parameters.values() if it.name != "self"]
        for position, it in enumerate(given, 1):
            place = f"{position}: " * (it.kind <= it.POSITIONAL_OR_KEYWORD)
            yield f"{name}({place}{it.replace(annotation=it.empty)})"


def file_keys():
    for kind in ("plant", "config"):
        schema = command.shopfloor("schema", kind).json
        for fact in _keys(kind, schema, schema["definitions"]):
            yield re.sub(r"\(modbus-\w+\)\.tags(\[\])?\.", "(modbus).tags.", fact)  # all alike


def _keys(path, node, definitions):
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | node
    for option in chain(*(node.get(key, ()) for key in ("anyOf", "oneOf", "allOf"))):
        yield from _keys(path, option, definitions)
    properties = node.get("properties", {})
    if drivers := properties.get("driver", {}).get("enum"):
        path += f"({drivers[0]})"
    yield from (f"{path} = {json.dumps(value)}" for value in node.get("enum", ()))
    if "default" in node:
        yield f"{path} defaults to {json.dumps(node['default'])}"
    for key, inner in properties.items():
        yield f"{path}.{key}"
        yield from _keys(f"{path}.{key}", inner, definitions)
    yield from (f"{path}.{key} is required" for key in node.get("required", ()))
    for step, key in ((".*", "additionalProperties"), ("[]", "items")):
        if isinstance(node.get(key), dict):
            yield from _keys(path + step, node[key], definitions)


def routes():
    for path, methods in build_app(None).openapi()["paths"].items():
        for method, operation in methods.items():
            yield (route := f"{method.upper()} {path}")
            queries = (it for it in operation.get("parameters", ()) if it["in"] == "query")
            yield from (f"{route} ?{it['name']}" for it in queries)
    for act, request in REQUESTS.items():
        yield f"act {act}"
        yield from (f"act {act} {field}" for field in request.model_fields)


def result_keys(path, data, names):
    """The paths in a JSON result. `names` are those of the plant, which become `*`."""
    if isinstance(data, list):
        for item in data:
            yield from result_keys(f"{path}[]", item, names)
    elif isinstance(data, dict) and data.keys() == {"mean", "ci95"}:
        yield f"{path} is an estimate"
    elif isinstance(data, dict) and not path.endswith(BY_CASE):
        for key, value in data.items():
            inner = f"{path}.{'*' if re.sub(r'[.][0-9]+$', '', key) in names else key}"
            if not (deeper := set(result_keys(inner, value, names))) or isinstance(value, list):
                yield inner
            yield from deeper
