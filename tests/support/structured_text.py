"""Runs deploy/plc's function block, by translating the little of Structured Text that it uses.

Anything else is refused, as are undeclared names, and numbers or indices out of their range.
"""

import re
from pathlib import Path

BLOCK = Path(__file__).parents[2] / "deploy" / "plc" / "ShopfloorMailbox.st"
RANGES = {"BOOL": range(2), "UINT": range(65536), "INT": range(-32768, 32768)}
WORDS = {"AND": "and", "OR": "or", "NOT": "not", "MOD": "%", "<>": "!=", "=": "=="}
WORDS |= {"TRUE": "True", "FALSE": "False", ":=": "=", "IN": "IN", "PT": "PT"}


class OnDelay:
    """TON"""

    def __init__(self, clock):
        self.Q, self._clock, self._since = False, clock, None

    def __call__(self, IN, PT):
        now = self._clock()
        self._since = None if not IN else now if self._since is None else self._since
        self.Q = bool(IN) and now - self._since >= PT


class Array(dict):
    def __init__(self, first, last, kind):
        super().__init__(dict.fromkeys(range(first, last + 1), 0))
        self._range = RANGES[kind]

    def __setitem__(self, index, value):
        assert index in self
        assert value in self._range
        super().__setitem__(index, value)


class FunctionBlock:
    """Its variables are attributes. Calling it sets the given inputs, and is one scan."""

    def __init__(self, clock):
        text = re.sub(r"\(\*.*?\*\)", "", BLOCK.read_text(), flags=re.S)
        head, _, body = text.removesuffix("END_FUNCTION_BLOCK\n").rpartition("END_VAR")
        self._ranges = {}
        for name, kind in re.findall(r"(\w+) : (.*);", head):
            if array := re.fullmatch(r"ARRAY\[(\d+)\.\.(\d+)\] OF (\w+)", kind):
                vars(self)[name] = Array(int(array[1]), int(array[2]), array[3])
            elif kind == "TON":
                vars(self)[name] = OnDelay(clock)
            else:
                vars(self)[name], self._ranges[name] = 0, RANGES[kind]
        self._code = compile("\n".join(self._translate(body)), str(BLOCK), "exec")

    def __call__(self, **inputs):
        assert inputs.keys() <= self._ranges.keys()
        vars(self).update(inputs)
        exec(self._code, {"it": self})
        assert all(getattr(self, name) in allowed for name, allowed in self._ranges.items())

    def _translate(self, body):
        depth = 0
        for line in filter(None, map(str.strip, body.splitlines())):
            depth -= line.startswith(("END_", "ELS"))
            if found := re.fullmatch(r"(IF|ELSIF) (.*) THEN", line):
                code = f"{'if' if found[1] == 'IF' else 'elif'} {_expression(found[2])}:"
            elif found := re.fullmatch(r"FOR (\w+) := (\d+) TO (\d+) DO", line):
                code = f"for it.{found[1]} in range({found[2]}, {found[3]} + 1):"
            elif line in ("ELSE", "END_IF;", "END_FOR;"):
                code = "else:" if line == "ELSE" else ""
            else:
                assert line.endswith(";"), line
                code = _expression(line[:-1])
            yield "    " * depth + code
            depth += code.endswith(":")


def _expression(text):
    # NOT binds more tightly than a comparison there, and less tightly here.
    assert not re.search(r"NOT [\w.\[\]]+ [=<>]", text), text
    return re.sub(r"T#(\d+)(M?)S|:=|<>|=|[A-Za-z][\w.]*", _token, text)


def _token(found):
    if found[1]:
        return str(int(found[1]) / (1000 if found[2] else 1))
    return WORDS.get(found[0], f"it.{found[0]}")
