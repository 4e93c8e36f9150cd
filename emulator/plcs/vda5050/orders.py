"""A vehicle's current order, and the rules by which it accepts the next (section 6.6.2).

A vehicle knows only its current order. So it takes an earlier order for a new one, and runs it
again. Like some real vehicles, it also runs the actions on the first node of an order update,
although the specification asks it to ignore them. A master control must be safe with both.
"""

from collections import deque
from collections.abc import Callable

from emulator.plcs.vda5050.messages import Action, Element, Order

LISTED_INSTANT_ACTIONS = 20  # the state drops older ones, so that it does not grow without end


class Rejected(Exception):
    """The vehicle does not take an order. `kind` is the `errorType` of its warning."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.kind = kind


class CurrentOrder:
    """Holds what is left of the order, as the vehicle's state shows it."""

    def __init__(self, last_node: str) -> None:
        self.id, self.update = "", 0
        self.last_node, self.last_sequence = last_node, 0
        self.ahead: deque[tuple[Element, Element]] = deque()  # each edge, with the node at its end
        self.due: deque[Action] = deque()  # the actions to do before the vehicle drives on
        self.actions: list[Action] = []  # all actions of the order
        self.instant_actions: deque[Action] = deque(maxlen=LISTED_INSTANT_ACTIONS)
        self._is_cancelled = False

    @property
    def is_active(self) -> bool:
        """Return whether the vehicle has work left, or waits for an update."""
        return bool(self.ahead or self.due)

    @property
    def next_node(self) -> Element | None:
        """Return the next node, if it is released."""
        return self.ahead[0][1] if self.ahead and self.ahead[0][1].released else None

    def is_repeated_by(self, order: Order) -> bool:
        """Return whether the vehicle has this very message already."""
        return (order.id, order.update) == (self.id, self.update)

    def accept(self, order: Order, is_within_reach: Callable[[Element], bool]) -> None:
        """Take a new order or an update, or raise `Rejected` and change nothing."""
        if order.id == self.id:
            self._stitch(order)
        else:
            self._begin(order, is_within_reach)
        self.id, self.update = order.id, order.update
        for edge, node in zip(order.edges, order.nodes[1:], strict=True):
            self.ahead.append((edge, node))
            self.actions += *edge.actions, *node.actions

    def _begin(self, order: Order, is_within_reach: Callable[[Element], bool]) -> None:
        first = order.nodes[0]
        if self.is_active:
            raise Rejected("orderError", f"The vehicle has not finished the order {self.id}.")
        if first.sequence != 0:
            raise Rejected("orderError", "A new order must begin with the `sequenceId` 0.")
        if not is_within_reach(first):
            raise Rejected("noRouteError", f"The vehicle is not at the first node, {first.id}.")
        self.last_node, self.last_sequence, self._is_cancelled = first.id, 0, False
        self.actions = [*first.actions]
        self.instant_actions.clear()
        self.due += first.actions

    def _stitch(self, order: Order) -> None:
        first, base = order.nodes[0], [step for step in self.ahead if step[1].released]
        end = (base[-1][1].id, base[-1][1].sequence) if base else None
        if order.update < self.update:
            raise Rejected("orderUpdateError", f"The vehicle has update {self.update} already.")
        if self._is_cancelled:
            raise Rejected("orderUpdateError", "The order was cancelled.")
        if (first.id, first.sequence) != (end or (self.last_node, self.last_sequence)):
            raise Rejected("orderUpdateError", "The update does not begin where the base ends.")
        while len(self.ahead) > len(base):
            edge, node = self.ahead.pop()
            for action in (*edge.actions, *node.actions):
                self.actions.remove(action)
        waiting = {action.id for action in self.actions if not action.has_ended}
        again = {action.id: action for action in first.actions if action.id not in waiting}
        self.actions = [*(each for each in self.actions if each.id not in again), *again.values()]
        (base[-1][1].actions if base else self.due).extend(again.values())

    def traverse(self) -> None:
        """Pass the next node. This ends the actions of the edge, and starts those of the node."""
        edge, node = self.ahead.popleft()
        for action in edge.actions:
            action.status = "FINISHED"
        self.last_node, self.last_sequence = node.id, node.sequence
        self.due += node.actions

    def delete(self) -> None:
        """Drop the rest of the order, and fail its actions. The ids of the order are kept."""
        ahead = (action for step in self.ahead for each in step for action in each.actions)
        for action in (*self.due, *ahead):
            action.status = "FAILED"
        self.ahead.clear()
        self.due.clear()
        self._is_cancelled = True
