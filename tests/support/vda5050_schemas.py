"""Checks messages against the official JSON schemas of VDA 5050, which are not in this project.

SHOPFLOOR_VDA5050_SCHEMAS names a folder with 2.0.0/order.schema and the like.
"""

import json
import os
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

_BESIDE_THE_PROJECT = Path(__file__).parents[3] / "shared" / "data" / "vda5050-schemas"
FOLDER = Path(os.environ.get("SHOPFLOOR_VDA5050_SCHEMAS", _BESIDE_THE_PROJECT))


@cache
def _validator(version, topic):
    schema = json.loads((FOLDER / f"{version}.0" / f"{topic}.schema").read_text())
    return Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)


def check_against_schemas(version, messages):
    """Check each (last level of the topic, message). Call this last, because it may skip."""
    if not FOLDER.is_dir():
        pytest.skip("Only the schema check is left out. Set SHOPFLOOR_VDA5050_SCHEMAS for it.")
    assert {topic for topic, _ in messages} == {"order", "instantActions"}
    for topic, message in messages:
        assert message["version"] == f"{version}.0"
        _validator(version, topic).validate(message)
