"""The peak of μ(M(s)) along a boundary, for one full real or complex block.

The boundary is cut into pieces (`pieces`), M is a polynomial with a bounded error on each
(`resolvent`, `response`), μ is bounded on a whole piece at once (`polynomials`, `complex_mu`,
`real_mu`, `scaling`), and the pieces that might beat the best point are cut again (`search`).
`perturbation` turns that point into Δ.

Level sets of a Hamiltonian would serve for lines and circles only. They also hold Qiu's scaling γ
fixed, and so crawl where the best γ is at a crossing of singular values, as in decoupled plants.
"""
