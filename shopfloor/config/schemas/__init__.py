"""The JSON Schemas of the plant file and the config, made from the models that read them.

They follow draft 4, which Taplo promises to support. A driver's keys carry their own descriptions.
Those of all other keys are in descriptions.toml.
"""

import json
import tomllib
from contextlib import suppress
from importlib.resources import files
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from controller.errors import BadInput
from drivers.base.config import DeviceConfig
from drivers.handshakes.tags.config import SettingKeys, TagKeys
from drivers.handshakes.tags.tag_map import SOURCES
from drivers.registry import built_in_drivers, find_driver, plugin_names
from models.plant.schema import Plant
from shopfloor.config.loading import config_model

_REFERENCE = "#/definitions/"
_NO_DEFAULTS: list[object] = [None, "", [], {}]


def model_of(kind: str) -> type[BaseModel]:
    """Return the model of a "plant" or a "config", with every driver that can be loaded."""
    if kind == "plant":
        return Plant
    drivers = list(built_in_drivers().values())
    for name in plugin_names():
        with suppress(BadInput):  # `check` explains it, for a config that names this driver
            drivers.append(find_driver(name))
    return config_model(*drivers)


def schema(kind: str) -> dict[str, Any]:
    """Return the schema of a "plant" or a "config"."""
    made = model_of(kind).model_json_schema(
        ref_template=_REFERENCE + "{model}", schema_generator=_Generator
    )
    sections, definitions = made.pop("$defs"), dict[str, Any]()
    if kind == "plant":
        made["required"].remove("parts")
        made["anyOf"] = [{"required": ["parts"]}, {"required": ["routings"]}]
    return {
        "$schema": "http://json-schema.org/draft-04/schema#",
        "title": f"Shopfloor {kind}",
        **_draft_4(made, sections, definitions),
        "definitions": dict(sorted(definitions.items())),
    }


def schema_text(kind: str) -> str:
    """Return the schema as the text of a JSON file."""
    return json.dumps(schema(kind), indent=2) + "\n"


class _Generator(GenerateJsonSchema):
    """Describes each key, and leaves out what TOML cannot say: it has no null."""

    descriptions = tomllib.loads((files(__name__) / "descriptions.toml").read_text("utf-8"))

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def encode_default(self, dft: Any) -> Any:
        if isinstance(dft, BaseModel):
            return None  # its keys have their own defaults
        return getattr(dft, "value", dft)  # a constant time is written as its number

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        model, section = schema["cls"], super().model_schema(schema)
        described: dict[str, str] = {}
        for base in reversed(model.__mro__):
            fields = getattr(base, "model_fields", {}).items()
            described |= {
                field.alias or name: field.description
                for name, field in fields
                if field.description
            }
            if not issubclass(base, DeviceConfig):  # a plug-in's class may have any name
                described |= self.descriptions.get(base.__name__, {})
        section.pop("description", None)  # a docstring is for programmers
        for key, keywords in section["properties"].items():
            if key in described:  # a plug-in need not describe its keys
                keywords["description"] = described[key]
        if issubclass(model, TagKeys) and not issubclass(model, SettingKeys):
            section["type"] = ["string", "object"]  # the address alone is enough
        if issubclass(model, SettingKeys):  # only a string takes any text as its value
            no_name = {"type": "string", "not": {"enum": list(SOURCES)}}
            section["not"] = {
                "properties": {"value": no_name, "type": {"not": {"enum": ["string"]}}}
            }
        return section


def _draft_4(node: Any, sections: dict[str, Any], definitions: dict[str, Any]) -> Any:
    """Convert a node to draft 4, and add the `sections` that it refers to to `definitions`."""
    if not isinstance(node, dict):
        return node
    node = {key: child for key, child in node.items() if key not in ("title", "discriminator")}
    if node.get("default") in _NO_DEFAULTS:
        node.pop("default", None)
    if name := node.get("$ref", "").removeprefix(_REFERENCE):
        if len(node) > 1:  # draft 4 ignores whatever stands beside a reference
            del node["$ref"]
            return _draft_4(sections[name] | node, sections, definitions)
        definitions[name] = _draft_4(sections[name], sections, definitions)
    if "const" in node:
        node["enum"] = [node.pop("const")]
    for exclusive, bound in ("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum"):
        if exclusive in node:
            node[bound], node[exclusive] = node[exclusive], True

    def inner(child: Any) -> Any:
        return _draft_4(child, sections, definitions)

    for key, child in node.items():
        if key == "properties":
            node[key] = {name: inner(value) for name, value in child.items()}
        elif key in ("anyOf", "oneOf"):
            node[key] = [inner(member) for member in child]
        elif key in ("items", "additionalProperties"):
            node[key] = inner(child)
    return dict(sorted(node.items(), key=lambda item: (item[0] != "description", item[0])))
