"""The JSON Schemas of the plant file and the config, made from the models that read them.

They are of draft 4, the one that Taplo promises to support.
"""

import json
import tomllib
from importlib.resources import files
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from drivers.handshakes.tags.tag_map import SOURCES
from models.plant.schema import Plant
from shopfloor.config.loading import Config
from shopfloor.config.tags import SettingKeys, TagKeys

MODELS: dict[str, type[BaseModel]] = {"plant": Plant, "config": Config}

_REFERENCE = "#/definitions/"
_NO_DEFAULTS: list[object] = [None, "", [], {}]


def schema(kind: str) -> dict[str, Any]:
    made = MODELS[kind].model_json_schema(
        ref_template=_REFERENCE + "{model}", schema_generator=_Generator
    )
    tables, definitions = made.pop("$defs"), dict[str, Any]()
    if kind == "plant":
        made["required"].remove("parts")
        made["anyOf"] = [{"required": ["parts"]}, {"required": ["routings"]}]
    return {
        "$schema": "http://json-schema.org/draft-04/schema#",
        "title": f"Shopfloor {kind}",
        **_draft_4(made, tables, definitions),
        "definitions": dict(sorted(definitions.items())),
    }


def schema_text(kind: str) -> str:
    return json.dumps(schema(kind), indent=2) + "\n"


class _Generator(GenerateJsonSchema):
    """Describes each key, and leaves out what TOML cannot say: it has no null."""

    descriptions = tomllib.loads((files(__name__) / "descriptions.toml").read_text("utf-8"))

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def encode_default(self, dft: Any) -> Any:
        if isinstance(dft, BaseModel):
            return None  # its keys have their own
        return getattr(dft, "value", dft)  # a constant time is written as its number

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        model, table = schema["cls"], super().model_schema(schema)
        described: dict[str, str] = {}
        for base in reversed(model.__mro__):
            described |= self.descriptions.get(base.__name__, {})
        table.pop("description", None)  # a docstring is for programmers
        for key, keywords in table["properties"].items():
            keywords["description"] = described[key]
        if issubclass(model, TagKeys) and model is not SettingKeys:
            table["type"] = ["string", "object"]  # its address alone will do
        if model is SettingKeys:  # any text will do for a string; elsewhere it is a misspelt name
            no_name = {"type": "string", "not": {"enum": list(SOURCES)}}
            table["not"] = {"properties": {"value": no_name, "type": {"not": {"enum": ["string"]}}}}
        return table


def _draft_4(node: Any, tables: dict[str, Any], definitions: dict[str, Any]) -> Any:
    """`definitions` gains those of the `tables` that are still referred to."""
    if not isinstance(node, dict):
        return node
    node = {key: it for key, it in node.items() if key not in ("title", "discriminator")}
    if node.get("default") in _NO_DEFAULTS:
        node.pop("default", None)
    if name := node.get("$ref", "").removeprefix(_REFERENCE):
        if len(node) > 1:  # draft 4 ignores whatever stands beside a reference
            del node["$ref"]
            return _draft_4(tables[name] | node, tables, definitions)
        definitions[name] = _draft_4(tables[name], tables, definitions)
    if "const" in node:
        node["enum"] = [node.pop("const")]
    for exclusive, bound in ("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum"):
        if exclusive in node:
            node[bound], node[exclusive] = node[exclusive], True

    def inner(it: Any) -> Any:
        return _draft_4(it, tables, definitions)

    for key, it in node.items():
        if key == "properties":
            node[key] = {name: inner(value) for name, value in it.items()}
        elif key in ("anyOf", "oneOf"):
            node[key] = [inner(member) for member in it]
        elif key in ("items", "additionalProperties"):
            node[key] = inner(it)
    return dict(sorted(node.items(), key=lambda item: (item[0] != "description", item[0])))
