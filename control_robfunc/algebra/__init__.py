"""The machinery that turns an expression into an M–Δ model.

From the bottom up:

- `arithmetic`: matrix products and solves in which what cancels is exactly zero.
- `limits`: the largest models that are built.
- `lft`: a constant matrix with blocks and integrators closed around it.
- `reduction`: removing needless repetitions of a block.
- `zero_dynamics`: choosing the states of the inverse of a strictly proper system.
- `forms`: systems that may be improper, with their sums, products, inverses and loops.
- `nodes`: the tree of a scalar expression, kept so that its factors can still be reordered.
- `common_factors`: the factors that polynomials with no uncertainty share.
- `determinant`: the numerator and the denominator of a realised system.
- `fractions`: the rule that says which poles a fraction has.
- `cascade`: pairing the numerators of a product with its denominators.
- `ordering`: from a tree as it stands to a form, with its factors in some order.
- `recurrence`: a ratio of terms of a recurrence, as a continued fraction.
- `wiring`: rewriting a fraction so that it is realised with just those poles.
- `accuracy`: the error of a form against the tree that it was made from.
- `chains`: scaling the states of a long chain.
- `layout`: choosing the order that gives the smallest Δ.
- `hidden_modes`: refusing a closed loop whose open-loop poles could not be cleared.
- `recording`: from a tree to the steps that give its response as it was written.
- `averages`: the pole at 0 that (1 - delay) / s does not have.
- `expression`: operations on expressions, with their checks.
- `transfer_matrix`: matrices of uncertain transfer functions.
- `conversion`: from users' operands to expressions.
- `paths`: where signals can go, by the pattern of zeros.
- `quantities`: functions of uncertain numbers.
- `delays`: exact delays, and their Padé approximations.
- `enclosure`: a rational system that covers one with such functions.
- `finishing`: from an expression to the finished model.
- `discrete_time`: holds and bilinear maps.
"""
