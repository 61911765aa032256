"""Proofs for models with exact delays or measured data, by the exclusion of zeros.

If the nominal loop is stable and its characteristic function has no zero on the frequency axis
for any perturbation within a radius, then no pole crosses, and every such loop is stable. A gain
limit or a loop margin is the same with one more, fictitious block. The frequencies and the real
parameters are cut into boxes, until each box is shown to hold no zero.
"""
