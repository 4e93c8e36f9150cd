"""The generated parts of the manual agree with the code, and leave nothing out."""

import json

from docs.tools.generate import generated_files
from tests.support.manual import DOCS, ROOT, spans


def test_the_generated_files_are_current():
    stale = [
        str(path.relative_to(ROOT))
        for path, text in generated_files().items()
        if path.read_text("utf-8") != text
    ]
    assert stale == [], "run `make docs`, or only `python docs/tools/generate.py`"


def test_the_page_of_keys_has_every_key_of_the_schemas():
    keys = set()

    def collect(node):
        keys.update(node.get("properties", ()))
        return node

    for path in DOCS.glob("schema/*.json"):
        json.loads(path.read_text("utf-8"), object_hook=collect)
    assert len(keys) > 100
    assert keys - set(spans("reference/keys.md")) == set()
