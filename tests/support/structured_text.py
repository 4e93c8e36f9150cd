"""Runs deploy/plc's function block, by translating the little of Structured Text that it uses.

Anything else is refused, as are undeclared names, and numbers or indices out of their range. Types
are as strict as in matiec: nothing is converted unasked, and two arrays have the same type only if
they are declared with the same type name.
"""

import ast
import re
from functools import cache
from pathlib import Path

BLOCK = Path(__file__).parents[2] / "deploy" / "plc" / "ShopfloorMailbox.st"
RANGES = {"BOOL": range(2), "UINT": range(2**16), "UDINT": range(2**32)}
RANGES |= {"INT": range(-(2**15), 2**15)}
WORDS = {"AND": "and", "OR": "or", "NOT": "not", "MOD": "%", "<>": "!=", "=": "=="}
WORDS |= {"TRUE": "True", "FALSE": "False"}
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Mod: "%", ast.Eq: "==", ast.NotEq: "!="}
SIGNS |= {ast.Gt: ">", ast.Lt: "<", ast.And: "and", ast.Or: "or"}
ARRAY = r"ARRAY\[(\d+)\.\.(\d+)\] OF (\w+)"
STATEMENT = r"\s*((?:ELS)?IF .*? THEN|FOR .*? DO|ELSE\b|[^;]*;)"


class OnDelay:
    """TON as in the standard: only a call changes Q."""

    def __init__(self, clock):
        self._clock, self._since, self._preset, self._on = clock, None, 0, False

    def __call__(self, IN, PT):
        self._since = None if not IN else self._clock() if self._since is None else self._since
        self._preset = PT
        self._update()
        return {"Q": self._on}

    def _update(self):
        self._on = self._since is not None and self._clock() - self._since >= self._preset

    @property
    def Q(self):
        return self._on


class S7OnDelay(OnDelay):
    """TON as in an S7-1200: each reference to Q updates the timer too."""

    @property
    def Q(self):
        self._update()
        return self._on


class Array(dict):
    def __init__(self, first, last, kind):
        super().__init__(dict.fromkeys(range(int(first), int(last) + 1), 0))
        self._kind = kind

    def __setitem__(self, index, value):
        assert index in self
        super().__setitem__(index, _within(value, self._kind))


def _within(value, kind):
    assert value in RANGES[kind], f"{value} is no {kind}"
    return value


class _Source:
    """The last function block or program in a text, as Python `code`."""

    def __init__(self, text, relaxed=False):
        text = re.sub(r"\(\*.*?\*\)", "", text, flags=re.S)
        named = "".join(re.findall(r"\bTYPE\b(.*?)END_TYPE", text, re.S))
        self.arrays, self._relaxed = dict(_declared(named)), relaxed
        self._members = {"TON": {"IN": "BOOL", "PT": "TIME", "Q": "BOOL"}}
        self._in_out = {"TON": {}}
        for _, name, unit in re.findall(r"\b(FUNCTION_BLOCK|PROGRAM) (\w+)(.*?)END_\1", text, re.S):
            head, _, body = unit.rpartition("END_VAR")
            self.kinds = self._members[name] = dict(_declared(head))
            in_out = "".join(re.findall(r"VAR_IN_OUT(.*?)END_VAR", head, re.S))
            self._in_out[name] = dict(_declared(in_out))
        self.code = compile("\n".join(self._translate(body)), name, "exec")

    def _translate(self, body):
        depth, body = 0, " ".join(body.split())
        assert not re.sub(STATEMENT, "", body), "the last statement has no end"
        for statement in re.findall(STATEMENT, body):
            depth -= statement.startswith(("END_", "ELS"))
            code = self._statement(statement)
            yield "    " * depth + code
            depth += code.endswith(":")
        assert depth == 0

    def _statement(self, text):
        if found := re.fullmatch(r"(IF|ELSIF) (.*) THEN", text):
            return f"{'if' if found[1] == 'IF' else 'elif'} {self._value(found[2], 'BOOL')}:"
        if found := re.fullmatch(r"FOR (\w+) := (\d+) TO (\d+) DO", text):
            return f"for {self._value(found[1], 'INT')} in range({found[2]}, {found[3]} + 1):"
        if found := re.fullmatch(r"(\w+)\((.*)\);", text):
            return self._call(found[1], found[2].split(","))
        if found := re.fullmatch(r"(.*) := (.*);", text):
            target, kind = self._expression(found[1])
            return f"{target} = _within({self._value(found[2], kind)}, {kind!r})"
        return {"ELSE": "else:", "END_IF;": "", "END_FOR;": ""}[text]

    def _call(self, instance, arguments):
        """VAR_IN_OUT is copied in and out, and `=>` takes an output as the call left it."""
        kind, inputs, outputs = self.kinds[instance], {}, []
        for argument in arguments:
            pin, arrow, text = argument.strip().split(" ", 2)
            value = self._value(text, self._members[kind][pin])
            if arrow == ":=":
                inputs[pin] = value
            if arrow == "=>" or pin in self._in_out[kind]:
                outputs.append(f"{value} = _outputs[{pin!r}]")
        assert self._in_out[kind].keys() <= inputs.keys()
        given = ", ".join(f"{pin}={value}" for pin, value in inputs.items())
        return "; ".join([f"_outputs = {instance}({given})", *outputs])

    def _value(self, text, wanted):
        code, kind = self._expression(text)
        self._common(kind, wanted)
        return code

    def _expression(self, text):
        # NOT binds more tightly than a comparison there, and less tightly here.
        assert not re.search(r"NOT [\w.\[\]]+ [=<>]", text), text
        python = re.sub(r"T#(\d+)(M?)S|<>|=|\w+", _token, text)
        return self._typed(ast.parse(python, mode="eval").body)

    def _typed(self, node):
        """Return an expression's code and type. An integer literal has the type None."""
        match node:
            case ast.Constant(value):
                return repr(value), {bool: "BOOL", int: None, float: "TIME"}[type(value)]
            case ast.Name(name):
                return name, self.kinds[name]
            case ast.Attribute(ast.Name(name), member):
                return f"{name}.{member}", self._members[self.kinds[name]][member]
            case ast.Subscript(array, index):
                code, kind = self._typed(array)
                element = re.fullmatch(ARRAY, self.arrays.get(kind, kind))[3]
                return f"{code}[{self._joined([index], '', 'INT')[0]}]", element
            case ast.Call(ast.Name(conversion), [argument]):
                given, kind = conversion.split("_TO_")
                return f"_within({self._joined([argument], '', given)[0]}, {kind!r})", kind
            case ast.BinOp(left, sign, right):
                code, kind = self._joined([left, right], SIGNS[type(sign)])
                return f"_within({code}, {kind!r})", kind
            case ast.Compare(left, [sign], [right]):
                return self._joined([left, right], SIGNS[type(sign)])[0], "BOOL"
            case ast.BoolOp(sign, parts):
                return self._joined(parts, SIGNS[type(sign)], "BOOL")
            case ast.UnaryOp(ast.Not(), part):
                return f"(not {self._joined([part], '', 'BOOL')[0]})", "BOOL"
        raise AssertionError(f"{ast.unparse(node)} is not translated")

    def _joined(self, nodes, sign, wanted=None):
        codes, kinds = zip(*map(self._typed, nodes), strict=True)
        return "(" + f" {sign} ".join(codes) + ")", self._common(*kinds, wanted)

    def _common(self, *kinds):
        given = [kind for kind in kinds if kind]
        if self._relaxed:
            given = [self.arrays.get(kind, kind) for kind in given]
        unnamed = not self._relaxed and any(kind.startswith("ARRAY") for kind in given)
        assert len(set(given)) <= 1 and not unnamed, f"the types differ: {given}"  # noqa: PT018
        return given[0] if given else None


def _declared(text):
    return re.findall(r"(\w+) : (.*?);", text)


def _token(found):
    if found[1]:
        return str(int(found[1]) / (1000 if found[2] else 1))
    return WORDS.get(found[0], found[0])


_source = cache(_Source)


class FunctionBlock:
    """Its variables are attributes. Calling it sets the given inputs, and is one scan.

    With a `program`, it is that program, which may have instances of the block. `relaxed` takes
    two arrays of the same shape for the same type, as matiec's relaxed datatype model does.
    """

    def __init__(self, clock, path=BLOCK, timer=OnDelay, program="", relaxed=False):
        self._source = source = _source(path.read_text() + program, relaxed)
        for name, kind in source.kinds.items():
            if array := re.fullmatch(ARRAY, source.arrays.get(kind, kind)):
                vars(self)[name] = Array(*array.groups())
            elif kind in RANGES:
                vars(self)[name] = 0
            else:
                vars(self)[name] = timer(clock) if kind == "TON" else type(self)(clock, path, timer)

    def __call__(self, **inputs):
        for name, value in inputs.items():
            kind = self._source.kinds[name]
            vars(self)[name] = _within(value, kind) if kind in RANGES else value
        exec(self._source.code, {"_within": _within}, vars(self))
        return vars(self)
