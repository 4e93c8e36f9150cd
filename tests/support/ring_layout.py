"""A one-way ring with two vehicles, whose waits are known by hand.

Two jobs go from the store at a to the mill at c. A vehicle drives 1 m a second, and holds a node
until it has reached the next one.

| Vehicle 1                 | Vehicle 2                                  |
|---------------------------|--------------------------------------------|
| 0-4 picks at a            | 0-14 waits at p, 14-19 drives to a         |
| 4-24 drives through b to c| 19-23 picks, 23-24 waits at a              |
| 24-28 drops               | 24-34 drives to b, 34-38 waits at b        |
| 28-38 makes way to d      | 38-48 drives to c, 48-52 drops             |
"""

RING = """
time_unit = "s"
[stations.store]
[stations.mill]
[parts.pin]
route = [{ station = "mill", time = 100 }]
[transport]
vehicles = 2
home = "store"
handling = 4
start = ["a", "p"]
[transport.layout]
stations = { store = { pick = ["a"], drop = ["a"] }, mill = { pick = ["c"], drop = ["c"] } }
edges = [
  { from = "p", to = "a" }, { from = "a", to = "b" }, { from = "b", to = "c" },
  { from = "c", to = "d" }, { from = "d", to = "p", length = 25 },
]
[transport.layout.nodes]
a = { x = 0, y = 0 }
b = { x = 10, y = 0 }
c = { x = 20, y = 0 }
d = { x = 20, y = 10 }
p = { x = 0, y = 5 }
"""
ORDERS = "id,part,quantity\nA,pin,2"
WAITS = {"p": 14, "b": 4, "a": 1}
MAKESPAN = 28 + 2 * 100
