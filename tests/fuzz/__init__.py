"""Random small models, solved by modelkit and judged by an oracle that shares no code with it.

`generator` turns a number into plain data (`spec`), drawing on the tables in `seeds` and `operators`. `build`
makes the modelkit model from that data, `oracle` finds the truth in NumPy and CVXPY, and `checks` compares them.
With tests/ on the path, run `python -m fuzz START STOP [--jobs N]` or `python -m fuzz --show NUMBER`.
"""
