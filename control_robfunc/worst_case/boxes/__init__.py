"""Proofs on boxes of real parameters, which also see through a hold.

`taylor` encloses a function of the parameters on a box, and `entries` does so for the entries of
Δ. The characteristic polynomial is linear in their products (`determinants`). A requirement holds
where some forms in its coefficients are positive (`inequalities`), and `cuts` finds the part of a
box where they are. `classifier` joins these. `cover` proves ever larger sizes with it, and `margin`
adds the search for a failure.
"""
