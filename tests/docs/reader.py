"""Follows a page from top to bottom, as its reader would. A block that it cannot use fails.

| Fence           | Is                                                                        |
|-----------------|---------------------------------------------------------------------------|
| sh              | Run, line by line, unless the page's `Needs` say otherwise                |
| python [FILE]   | Run. A scene's examples share their names. With FILE, added to that too   |
| toml            | Checked as a plant or a config. A fragment is first merged into a base    |
| toml FILE       | Added to the end of FILE, which is checked                                |
| diff FILE       | Applied to FILE, which is checked. `...` parts the hunks                  |
| text            | Found in the last output. `...` is any text, and a first line `^C` Ctrl-C |
| csv, json       | Read as orders. With FILE, a csv block is also saved there                |

needs.py says what to do for a block that needs more than that.
"""

import json
import re
import tomllib
from pathlib import Path

import tomli_w

from models.plant.order_files import orders_from_json, read_orders
from shopfloor import load_plant
from shopfloor.config.loading import Config
from tests.docs.needs import entry_for, needs_of
from tests.docs.terminal import command_lines, parse

BASE_PLANT = Path(__file__).parent / "base-plant.toml"
BASE_CONFIG = {"mode": "dry-run", "plant": str(BASE_PLANT)}


def shows(output, shown):
    """Whether these whole lines are in the output, however wide its columns are."""
    pattern = ""
    for line in map(_squeezed, shown.splitlines()):
        pieces = map(re.escape, line.split("..."))
        pattern += r"(?:.*\n)*" if line == "..." else ".*".join(pieces) + "\n"
    lines = "".join(f"{_squeezed(line)}\n" for line in output.splitlines())
    return bool(re.search(f"(?m)^{pattern}", lines))


def _squeezed(line):
    return " ".join(line.split())


def merged(base, fragment):
    both = {
        key: merged(base[key], value)
        for key, value in fragment.items()
        if isinstance(value, dict) and key in base
    }
    return base | fragment | both


def patched(text, diff):
    """A line is found by how it begins, so that the manual can leave out its comment."""
    lines, at = text.splitlines(), 0
    for line in diff.splitlines():
        if line.startswith("+"):
            lines.insert(at, line[1:])
            at += 1
        elif line != "...":
            found = [it for it in range(at, len(lines)) if lines[it].startswith(line[1:])]
            assert found, f"the file has no line {line[1:]!r}"
            at = found[0] + 1
            if line.startswith("-"):
                del lines[at := at - 1]
    return "\n".join([*lines, ""])


class Reader:
    def __init__(self, terminal):
        self.terminal = terminal
        self._names = {"__name__": "manual"}

    def follow(self, block):
        block = block._replace(text=self.terminal.local(block.text))
        if sample := entry_for(needs_of(block.page).samples, block.text):
            if (output := sample(self.terminal, block.text)) is not None:
                assert shows(output, block.text), output
            return
        use = getattr(self, f"_{block.language}", None)
        assert callable(use), f"nothing covers a block of {block.language!r}; see needs.py"
        use(block)

    def _sh(self, block):
        needs = needs_of(block.page)
        for line in command_lines(block.text):
            parse(line)
            if not entry_for(needs.parsed_only, line):
                self.terminal.enter(f"{line} {entry_for(needs.shortened, line) or ''}")

    def _python(self, block):
        exec(compile("\n" * block.line + block.text, block.page, "exec"), self._names)
        if block.file:
            _append(block)

    def _toml(self, block):
        if block.file:
            _append(block)
        else:
            Path("example.toml").write_text(_whole(block))
        self.terminal.enter(f"shopfloor check {block.file or 'example.toml'}")

    def _diff(self, block):
        path = Path(block.file)
        path.write_text(patched(path.read_text(), block.text))
        self.terminal.enter(f"shopfloor check {block.file}")

    def _text(self, block):
        if block.text.startswith("^C\n"):
            self.terminal.interrupt()
        assert shows(self.terminal.output, block.text.removeprefix("^C\n")), self.terminal.output

    def _csv(self, block):
        orders = read_orders(block.text.encode(), load_plant("plant.toml"))
        assert len(orders) == len(block.text.splitlines()) - 1
        if block.file:
            Path(block.file).write_text(block.text)

    def _json(self, block):
        assert orders_from_json(json.loads(block.text), load_plant("plant.toml"))


def _append(block):
    with open(block.file, "a") as file:
        file.write(f"\n{block.text}")


def _whole(block):
    base = entry_for(needs_of(block.page).bases, block.text)
    fragment = tomllib.loads(base.before + block.text if base else block.text)
    if fragment.keys() & {"mode", "time_unit"}:
        return block.text
    if fragment.keys() <= Config.model_fields.keys():
        return tomli_w.dumps(BASE_CONFIG | fragment)
    plant = Path(base.file) if base and base.file else BASE_PLANT
    return tomli_w.dumps(merged(tomllib.loads(plant.read_text()), fragment))
