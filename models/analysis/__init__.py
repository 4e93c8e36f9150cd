"""Methods that study a plant from its plant file.

Read `scope.py` first: it says how a tool declares the keys that it models, ignores or refuses. Then
read the `tool.py` of one method.

- `fluid`: WIP and flow over time, by differential equations.
- `queueing`: the steady state, by a queueing network.
- `petri`: deadlock, by a search of a Petri net's reachable markings.
- `advisor`: possible causes of poor performance, and changes to test. It uses the three above.
- `optimization`: designs of experiments, metamodels, and the search for a policy's best setting.

The modules beside this file are shared by those packages, and import none of them.
"""
