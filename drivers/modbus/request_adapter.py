"""Turns a read or a write into requests that one unit accepts.

Each read or write has a standard form, and a short list of other forms: the other write function, a
read from an aligned address, or two halves. When the unit refuses a form with exception 1, 2 or 3,
nothing has happened, so the next form is tried. The form that works is stored as an adaptation.

If the unit does not answer, no other form is tried, because a write may have happened. The config
must describe such a unit, in `Options`.
"""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import (
    ReadCoilsRequest,
    ReadDiscreteInputsRequest,
    WriteMultipleCoilsRequest,
    WriteSingleCoilRequest,
)
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.errors import Acknowledged
from drivers.modbus.options import Options
from drivers.modbus.replies import BUSY, UnusableRead
from drivers.ports.adaptations import Adaptations

BUSY_PAUSES_S = (0.02, 0.08)  # before each repeat of a request that a busy unit has postponed
STABLE_READ_TRIES = 4  # reads of a value that takes several requests, until two in a row agree
READS: dict[int, type[ModbusPDU]] = {
    1: ReadCoilsRequest,
    2: ReadDiscreteInputsRequest,
    3: ReadHoldingRegistersRequest,
    4: ReadInputRegistersRequest,
}
WRITES: dict[int, type[ModbusPDU]] = {
    5: WriteSingleCoilRequest,
    6: WriteSingleRegisterRequest,
    15: WriteMultipleCoilsRequest,
    16: WriteMultipleRegistersRequest,
}
_WRITE_FUNCTIONS = {"coil": (5, 15), "holding": (6, 16)}  # for one value, and for several

Ask = Callable[[ModbusPDU], Awaitable[ModbusPDU]]
Values = Sequence[int]


class _Form(NamedTuple):
    """One way to carry out a read or a write."""

    run: Callable[[], Awaitable[Values]]
    topic: str = ""
    remedy: str = ""  # ends the sentence that describes the adaptation


class RequestAdapter:
    """Adapts the requests for one unit. All users of the unit share what it has learned."""

    def __init__(self, link: str, number: int) -> None:
        self.options = Options()
        self.adaptations = Adaptations(link)
        # Each word in these sets is a read function and an address.
        self.inner_words: set[tuple[int, int]] = set()  # words of a value, except its first
        self.fault_words: set[tuple[int, int]] = set()  # must be as new as a `done` read with them
        self._number = number
        self._reads: dict[tuple[int, int, int], ModbusPDU] = {}  # a cache: polls repeat them
        self._accepted_forms: dict[Hashable, int] = {}  # the last form that worked, by request

    async def read(self, ask: Ask, function: int, address: int, count: int) -> Values:
        """Read bits or registers, in as many requests as the unit needs."""
        options, is_bits = self.options, function <= 2
        step = options.align_bits if is_bits else options.align_registers
        first, end = _aligned(address, address + count, step)
        if is_bits and options.read_bits_from_zero:
            first = 0
        most = options.max_read_bits if is_bits else options.max_read_registers
        if end - first <= most and not options.one_value_per_read:
            values = await self._read(ask, function, first, end, widen=is_bits)
        else:
            edges = [first]
            while (at := edges[-1]) < end:
                cuts = self._cuts(function, at, min(at + most, end) + 1) or [min(at + most, end)]
                edges.append(cuts[0 if options.one_value_per_read else -1])
            values = await self._read_parts(ask, function, edges)
        return values[address - first : address - first + count]

    def _cuts(self, function: int, first: int, end: int) -> list[int]:
        """List the addresses between these two at which a read may be divided."""
        step = self.options.align_bits if function <= 2 else self.options.align_registers
        return [
            at for at in range(first + step, end, step) if (function, at) not in self.inner_words
        ]

    async def _read(self, ask: Ask, function: int, first: int, end: int, *, widen: bool) -> Values:
        key = function, first, end
        if self._accepted_forms.get(key) == 0:  # the fast path, for nearly every poll
            try:
                return await self._read_once(ask, function, first, end)
            except LinkError as error:
                if _is_refusal(error):
                    del self._accepted_forms[key]
                raise
        forms = [_Form(partial(self._read_once, ask, function, first, end))]

        async def read_wider(start: int, stop: int) -> Values:
            values = await self._read_once(ask, function, start, stop)
            # If the unit accepts the next address too, it needs no alignment: our address is wrong.
            is_new = key not in self._accepted_forms and start + 1 < first
            if is_new and await self._accepts(ask, function, start + 1):
                raise UnusableRead(
                    f"{self.adaptations.link}: The device has no address {first}. Check the tag's "
                    "address."
                )
            return values[first - start : end - start]

        if widen:
            spans = _aligned(first, end, 8), _aligned(first, end, 16), (0, end)
            for start, stop in dict.fromkeys(spans):
                if end - first < stop - start <= self.options.max_read_bits:
                    remedy = f"bits {start} to {stop - 1} are read"
                    forms.append(_Form(partial(read_wider, start, stop), "wider read", remedy))
        middle = (first + end) // 2
        if cuts := self._cuts(function, first, end):
            middle = min(cuts, key=lambda at: abs(at - middle))
        if middle > first:
            halves = partial(self._read_parts, ask, function, [first, middle, end])
            forms.append(_Form(halves, "split read", "such reads are split"))
        what = f"a read of {end - first} at address {first} with function {function}"
        return await self._first_accepted(key, what, forms, report_last=middle > first)

    async def _accepts(self, ask: Ask, function: int, address: int) -> bool:
        try:
            await self._read_once(ask, function, address, address + 1)
        except LinkError as error:
            if _is_refusal(error):
                return False
            raise
        return True

    async def _read_parts(self, ask: Ask, function: int, edges: list[int]) -> Values:
        """Read in address order. The PLC may scan in between, so some words are read twice."""
        to_confirm = [at for at in range(edges[0], edges[-2]) if (function, at) in self.fault_words]
        if any((function, at) in self.inner_words for at in edges[1:-1]):
            to_confirm += [
                at
                for at in range(edges[0], edges[-1])
                if {(function, at), (function, at + 1)} & self.inner_words
            ]
        previous: list[int] = []
        for _ in range(STABLE_READ_TRIES):
            values: list[int] = []
            for first, end in pairwise(edges):
                values += await self._read(ask, function, first, end, widen=False)
            if not to_confirm:
                return values
            if previous and all(
                values[at - edges[0]] == previous[at - edges[0]] for at in to_confirm
            ):
                return previous  # these words were confirmed after all the others were read
            previous = values
        raise LinkError(
            f"{self.adaptations.link}: A value at addresses {edges[0]} to {edges[-1] - 1} needs "
            "several reads, and changes between them. Use a tag of one register instead."
        )

    async def _read_once(self, ask: Ask, function: int, first: int, end: int) -> Values:
        key, count = (function, first, end), end - first
        if key not in self._reads:
            self._reads[key] = READS[function](dev_id=self._number, address=first, count=count)
        reply = await _ask_while_busy(ask, self._reads[key])
        return reply.registers if function > 2 else [int(bit) for bit in reply.bits[:count]]

    async def write(
        self, ask: Ask, table: str, address: int, values: Values, guard: int | None = None
    ) -> Values:
        """Write the values, and return them."""
        single, multiple = _WRITE_FUNCTIONS[table]
        allowed, count = self.options.write_functions, len(values)

        async def send(function: int) -> Values:
            kind, unit = WRITES[function], self._number
            if table == "coil":
                request = kind(dev_id=unit, address=address, bits=[bool(bit) for bit in values])
            else:
                request = kind(dev_id=unit, address=address, registers=values)
            await _ask_while_busy(ask, request)
            return values

        if count == 1:
            functions = {"single": [single], "multiple": [multiple]}.get(
                allowed, [single, multiple]
            )
            function = functions[0]
            forms = [
                _Form(partial(send, other), "write function", f"function {other} is used")
                for other in functions
            ]
        else:
            in_parts = partial(self._write_parts, ask, table, address, values, guard)
            if allowed == "single" or count > self.options.max_write_registers:
                return await in_parts()
            function = multiple
            forms = [
                _Form(partial(send, multiple)),
                _Form(in_parts, "split write", "such writes are split"),
            ]
        what = f"a write of {count} at address {address} with function {function}"
        return await self._first_accepted((function, address, address + count), what, forms)

    async def _write_parts(
        self, ask: Ask, table: str, address: int, values: Values, guard: int | None
    ) -> Values:
        """Write in several requests.

        The guard word is 0 while the other words change, so the PLC never accepts half a command.
        """
        if guard is None:
            most = self.options.max_write_registers
            cut = most if len(values) > most else len(values) // 2
            parts = [(0, values[:cut]), (cut, values[cut:])]
        else:
            before, after = (0, values[:guard]), (guard + 1, values[guard + 1 :])
            parts = [(guard, [0]), before, after, (guard, [values[guard]])]
        with suppress(Acknowledged):  # the device has taken that part, so the next must follow
            await self.write(ask, table, address + parts[0][0], parts[0][1])
        try:
            for offset, part in parts[1:]:
                if part:
                    with suppress(Acknowledged):
                        await self.write(ask, table, address + offset, part)
        except NotCarriedOut as error:
            raise LinkError(f"{error} An earlier part of this write was carried out.") from None
        return values

    async def _first_accepted(
        self, key: tuple[int, int, int], what: str, forms: list[_Form], *, report_last: bool = False
    ) -> Values:
        """Try the learned form, and after each refusal the next. `forms[0]` is the standard one."""
        function = key[0]
        learned = self.adaptations.choice(key) or self.adaptations.choice(function)
        refusals: dict[int, LinkError] = {}
        for choice in sorted(range(len(forms)), key=lambda choice: choice != learned):
            try:
                values = await forms[choice].run()
            except LinkError as error:
                if not _is_refusal(error):
                    raise
                # This form worked the last time, so the unit refuses the value, or only for now.
                if self._accepted_forms.pop(key, None) == choice == learned and _code(error) != 1:
                    raise
                refusals[choice] = error
                continue
            self._accepted_forms[key] = choice
            if choice == 0:
                self.adaptations.forget(key)
                self.adaptations.forget(function)
            elif 0 in refusals:
                code, form = _code(refusals[0]), forms[choice]
                how = f"exception {code}" if code else "no usable reply"
                sentence = f"The device refuses {what} ({how}), so {form.remedy}."
                everywhere = code == 1 and function in WRITES
                self.adaptations.learn(
                    function if everywhere else key, choice, form.topic, sentence
                )
            return values
        # The error of the shortest read names the missing address. Exception 1 tells the least.
        ranked = [refusals[choice] for choice in sorted(refusals, reverse=report_last)]
        raise min(ranked, key=lambda error: _code(error) == 1)


async def _ask_while_busy(ask: Ask, request: ModbusPDU) -> ModbusPDU:
    """Repeat a request that a busy unit has refused, or a read that it has only acknowledged."""
    for pause_s in BUSY_PAUSES_S:
        try:
            return await ask(request)
        except LinkError as error:
            is_postponed = isinstance(error, Acknowledged) and request.function_code in READS
            if _code(error) != BUSY and not is_postponed:
                raise
        await asyncio.sleep(pause_s)
    return await ask(request)


def _aligned(first: int, end: int, step: int) -> tuple[int, int]:
    return first - first % step, min(end + -end % step, 65536)


def _code(error: LinkError) -> int | None:
    return error.code if isinstance(error, NotCarriedOut) else None


def _is_refusal(error: LinkError) -> bool:
    is_permanent = isinstance(error, NotCarriedOut) and not error.temporary
    return is_permanent or isinstance(error, UnusableRead)
