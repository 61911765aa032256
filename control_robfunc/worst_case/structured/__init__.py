"""Bounds on the margin of any block structure.

A specification first fails where det(I - ΔM(s)) = 0 for some s on a boundary. `problem` states
those conditions, `search` finds small solutions, `witness` confirms that they fail, `cover`
or `guardians` proves that there are none below a radius, and `solver` shares the work among them.
docs/proofs.md explains the methods.
"""
