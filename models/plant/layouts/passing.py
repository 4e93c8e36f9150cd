"""How vehicles get past each other when there is little room. Time plays no part here.

The theory is that of pebbles on a graph, in which one vehicle moves at a time to a free node.

- Where each node can be reached from each other node, every move can be undone, even on a one-way
  edge: all vehicles on a loop through that edge drive once round the loop. So the directions of the
  edges do not change what is possible, and no series of moves leads into a trap.
- Take away the node of one vehicle, the *mover*. The rest of the graph falls into *sides*. The
  other vehicles can take any positions within their side. So only their number on each side counts.

`Passing.moves` therefore searches states of three values: the mover's node, the side that it enters
next, and the number of vehicles there. It finds a way whenever there is one. `Passing.capacity`
is the number of vehicles with which there always is one.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from itertools import count, pairwise

from models.plant.layouts.roadmap import Link, Roadmap

_Side = str | None  # named by its first node in the depth-first tree; None is that of the root
_State = tuple[str, _Side, int]

# What a step costs when a way is chosen, as a number of ordinary steps
_AGAINST_AN_EDGE = 1000  # the vehicles must drive round a loop
_INTO_THE_MOVERS_WAY = 8  # a vehicle that is put there must move again


class Passing:
    """Finds moves on a roadmap in which each node can be reached from each other node."""

    def __init__(self, roadmap: Roadmap) -> None:
        self.after = roadmap.after
        self.near = {node: [*ways | roadmap.before[node]] for node, ways in roadmap.after.items()}
        self._number: dict[str, int] = {}  # in the order of a depth-first search
        self._size: dict[str, int] = {}  # of the subtree
        self._cut_off: dict[str, list[str]] = {node: [] for node in self.near}  # such subtrees
        self._bridges: dict[str, list[str]] = {node: [] for node in self.near}
        self._search_depth_first()
        self._rest = {  # the size of the root's side
            node: len(self.near) - 1 - sum(self._size[top] for top in tops)
            for node, tops in self._cut_off.items()
        }
        self.steps_to = lru_cache(64)(self._steps_to)

    def _search_depth_first(self) -> None:
        root = next(iter(self.near))
        number, lowest = self._number, {root: 0}  # the lowest number that a subtree has an edge to
        number[root] = 0
        stack = [(root, iter(self.near[root]))]
        while stack:
            node, rest = stack[-1]
            parent = stack[-2][0] if len(stack) > 1 else None
            if (other := next(rest, None)) is None:
                stack.pop()
                self._size[node] = len(number) - number[node]
                if parent is not None:
                    lowest[parent] = min(lowest[parent], lowest[node])
                    if lowest[node] >= number[parent]:
                        self._cut_off[parent].append(node)
                    if lowest[node] > number[parent]:
                        self._bridges[parent].append(node)
                        self._bridges[node].append(parent)
            elif other not in number:
                number[other] = lowest[other] = len(number)
                stack.append((other, iter(self.near[other])))
            elif other != parent:
                lowest[node] = min(lowest[node], number[other])

    def side(self, mover: str, node: str) -> _Side:
        """Return the side on which `node` lies, if the mover stands at the node `mover`."""
        for top in self._cut_off[mover]:
            if 0 <= self._number[node] - self._number[top] < self._size[top]:
                return top
        return None

    def _room(self, mover: str, side: _Side) -> int:
        return self._rest[mover] if side is None else self._size[side]

    def divides(self, node: str) -> bool:
        """Return whether a vehicle at this node closes the only way between two other nodes."""
        return len({self.side(node, other) for other in self.near[node]}) > 1

    @cached_property
    def capacity(self) -> int:
        """Return the most vehicles with which each can reach every node, wherever they stand.

        To leave a dead end of n edges, a vehicle needs n + 1 free nodes. To drive through an aisle
        of n edges that is the only way, it needs n + 2, since it must also leave the near junction.
        """
        junctions = {
            node
            for node, near in self.near.items()
            if len(near) > 2 or len(near) > len(self._bridges[node])
        }
        if not junctions:
            return 1  # no two vehicles can pass each other on a single line
        free = 2 if any(map(self.divides, junctions)) else 1
        for junction in junctions:
            for node in self._bridges[junction]:
                edges, last = 1, junction
                while node not in junctions and len(near := self.near[node]) == 2:
                    edges, last, node = edges + 1, node, near[near[0] == last]
                free = max(free, edges + (2 if node in junctions else 1))
        return len(self.near) - free

    def can_reach(self, start: str, others: Iterable[str], goals: Collection[str]) -> bool:
        """Return whether `moves` would find a way, without the work of listing the moves."""
        return self._walk(start, set(others), goals) is not None

    def moves(self, start: str, others: Iterable[str], goals: Collection[str]) -> list[Link] | None:
        """Return moves that bring the vehicle at `start` to a goal, or None if there are none.

        `others` are the nodes of the other vehicles. Each move is made by whichever vehicle stands
        at its first node then.
        """
        taken = set(others)
        if (walk := self._walk(start, taken, goals)) is None:
            return None
        floor = _Floor(self, taken | {start})
        for index, allowed in enumerate(self._allowed_counts(walk, len(taken))):
            here, ahead = walk[index], walk[index + 1]
            floor.clear(ahead, here, set(walk[index:]))
            if allowed:
                floor.balance(here, ahead, walk[index + 2], allowed)
            floor.move(here, ahead)
        return floor.made

    def _counts(self, state: _State, ahead: str, side: _Side, total: int) -> range:
        """Return the numbers of vehicles that `side` can have, after the mover's step `ahead`."""
        here, entered, vehicles = state
        room, behind = self._room(here, entered) - 1, self.side(ahead, here)
        if side != behind:
            inside = self._room(ahead, side)
            return range(max(0, vehicles - room + inside), min(vehicles, inside) + 1)
        beyond = len(self.near) - 1 - self._room(ahead, behind)
        return range(total - min(vehicles, beyond), total - max(0, vehicles - room + beyond) + 1)

    def _walk(self, start: str, taken: set[str], goals: Collection[str]) -> list[str] | None:
        """Return the mover's nodes. The search is best-first, by the steps that are left."""
        if start in goals:
            return [start]
        left = self.steps_to(tuple(goal for goal in goals if goal in self.near))
        came: dict[_State, _State | None] = {}
        for side in dict.fromkeys(self.side(start, node) for node in self.near[start]):
            came[start, side, sum(self.side(start, node) == side for node in taken)] = None
        order = count(0, -1)
        frontier = [(0, next(order), 0, state) for state in came] if left else []
        frontier.sort()
        while frontier:
            *_, cost, state = heappop(frontier)
            here, entered, vehicles = state
            if here in goals:
                walk = [here]
                while previous := came[state]:
                    walk.append((state := previous)[0])
                return walk[::-1]
            if vehicles == self._room(here, entered):
                continue
            for ahead in self.near[here]:
                if self.side(here, ahead) != entered:
                    continue
                total = cost + self.step_cost(here, ahead)
                for side in dict.fromkeys(self.side(ahead, node) for node in self.near[ahead]):
                    for number in reversed(self._counts(state, ahead, side, len(taken))):
                        if (new := (ahead, side, number)) not in came:
                            came[new] = state
                            heappush(frontier, (total + left[ahead], next(order), total, new))
        return None

    def _allowed_counts(self, walk: list[str], total: int) -> list[set[int]]:
        """Return, for each step, the numbers of vehicles on the next side that reach the goal."""
        allowed: list[set[int]] = [set()] if len(walk) > 1 else []  # the last step needs none
        for index in reversed(range(1, len(walk) - 1)):
            here, ahead = walk[index : index + 2]
            side = self.side(here, ahead)
            room = self._room(here, side)
            numbers = range(max(0, total + room + 1 - len(self.near)), min(total + 1, room))
            if later := allowed[-1]:
                then = self.side(ahead, walk[index + 2])
                ranges = ((n, self._counts((here, side, n), ahead, then, total)) for n in numbers)
                allowed.append({n for n, possible in ranges if not later.isdisjoint(possible)})
            else:
                allowed.append(set(numbers))
        return allowed[::-1]

    def step_cost(self, start: str, end: str) -> int:
        """Return the cost of a move between two neighbours."""
        return 1 if end in self.after[start] else _AGAINST_AN_EDGE

    def _steps_to(self, goals: tuple[str, ...]) -> dict[str, int]:
        """Return the cost of the way from each node to the nearest goal."""
        costs: dict[str, int] = {}
        frontier = sorted((0, goal) for goal in goals)
        while frontier:
            cost, node = heappop(frontier)
            if node not in costs:
                costs[node] = cost
                for other in self.near[node]:
                    if other not in costs:
                        heappush(frontier, (cost + self.step_cost(other, node), other))
        return costs

    def paths(self, start: str, enters: Callable[[str], bool]) -> Iterator[tuple[int, list[str]]]:
        """Yield the cheapest path to each node that it `enters`, with its cost, the best first."""
        seen, frontier = set(), [(0, [start])]
        while frontier:
            cost, path = heappop(frontier)
            if (node := path[-1]) not in seen:
                seen.add(node)
                yield cost, path
                for other in self.near[node]:
                    if other not in seen and enters(other):
                        heappush(frontier, (cost + self.step_cost(node, other), [*path, other]))


class _Floor:
    """The nodes that are taken, and the moves that have been made so far."""

    def __init__(self, passing: Passing, taken: set[str]) -> None:
        self.passing, self.taken = passing, taken
        self.made: list[Link] = []

    def clear(self, node: str, mover: str, movers_way: set[str]) -> None:
        """Free the node, without a move of the mover. The node's side has a free node."""
        if node not in self.taken:
            return
        best: tuple[float, list[str]] = float("inf"), []
        for cost, path in self.passing.paths(node, lambda other: other != mover):
            if cost >= best[0]:
                break
            if path[-1] not in self.taken:
                best = min(best, (cost + _INTO_THE_MOVERS_WAY * (path[-1] in movers_way), path))
        self.shift(best[1])

    def balance(self, mover: str, hub: str, then: str, allowed: set[int]) -> None:
        """Move vehicles across the free node `hub`, until the side of `then` has an allowed number.

        Only the vehicles on the hub's side of the mover can do so.
        """
        passing = self.passing
        side = passing.side(hub, then)
        present = sum(passing.side(hub, node) == side for node in self.taken if node != mover)
        for wanted in sorted(allowed, key=lambda number: (abs(number - present), number)):
            while present != wanted:
                fills = wanted > present
                source = self._nearest(mover, hub, side, inside=not fills, taken=True)
                target = self._nearest(mover, hub, side, inside=fills, taken=False)
                if not (source and target):
                    break
                self.shift(source[::-1] + target[1:])
                present += 1 if fills else -1
            else:
                return
        raise AssertionError("The search has found a way that cannot be driven.")

    def _nearest(
        self, mover: str, hub: str, side: _Side, *, inside: bool, taken: bool
    ) -> list[str] | None:
        def enters(node: str) -> bool:
            return node != mover and (self.passing.side(hub, node) == side) == inside

        paths = (path for _, path in self.passing.paths(hub, enters) if len(path) > 1)
        return next((path for path in paths if (path[-1] in self.taken) == taken), None)

    def shift(self, path: list[str]) -> None:
        """Free the path's first node and fill its last node. The nodes between stay as they are."""
        end = len(path) - 1
        for index in reversed([i for i, node in enumerate(path) if node in self.taken]):
            for start, goal in pairwise(path[index : end + 1]):
                self.move(start, goal)
            end = index

    def move(self, start: str, end: str) -> None:
        """Move one vehicle to a free neighbour, and leave each other vehicle where it is."""
        passing = self.passing
        if end in passing.after[start]:
            self._drive(start, end)
            return
        loop = self._loop(start, end)
        left = {node: len(loop) - (node == start) for node in loop if node in self.taken}
        while any(left.values()):
            for node, ahead in pairwise([*loop, start]):
                if left.get(node) and ahead not in self.taken:
                    self._drive(node, ahead)
                    left[ahead] = left.pop(node) - 1

    def _loop(self, start: str, end: str) -> list[str]:
        """Return the nodes of the shortest way that follows the edges' directions."""
        paths, seen = [[start]], {start}
        for path in paths:  # grows as it is read
            if path[-1] == end:
                break
            paths += ([*path, node] for node in self.passing.after[path[-1]] if node not in seen)
            seen.update(self.passing.after[path[-1]])
        return path

    def _drive(self, start: str, end: str) -> None:
        self.taken.remove(start)
        self.taken.add(end)
        self.made.append((start, end))
