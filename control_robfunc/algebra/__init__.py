"""The machinery that turns an expression into an M–Δ model.

From the bottom up:

- `arithmetic`: matrix products and solves in which what cancels is exactly zero.
- `lft`: a constant matrix with blocks and integrators closed around it.
- `reduction`: removing needless repetitions of a block.
- `zero_dynamics`: choosing the states of the inverse of a strictly proper system.
- `forms`: systems that may be improper, with their sums, products, inverses and loops.
- `nodes`: the tree of a scalar expression, kept so that its factors can still be reordered.
- `loops`: recognising ``L / (1 + L)`` in that tree.
- `cascade`: pairing the numerators of a product with its denominators.
- `layout`: from the tree to a form, in the order that gives the smallest Δ.
- `expression`: operations on expressions, with their checks.
- `transfer_matrix`: matrices of uncertain transfer functions.
- `conversion`: from users' operands, and to the finished model.
"""
