"""Each step of the lower bound, on its own, against brute force."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.lti.allpass import interpolate
from control_robfunc.lti.curves import Curve
from control_robfunc.lti.statespace import Matrices
from control_robfunc.systems.system import as_model
from control_robfunc.worst_case.structured import determinant
from control_robfunc.worst_case.structured.balls import MatrixBall, VectorBall
from control_robfunc.worst_case.structured.cells import Cells, graphs_of
from control_robfunc.worst_case.structured.cover import Cover
from control_robfunc.worst_case.structured.problem import problems_of
from control_robfunc.worst_case.structured.prover import Prover
from control_robfunc.worst_case.structured.response import response_of
from control_robfunc.worst_case.structured.search import LocalSearch
from tests.worst_case.structured_cases import REFERENCE, random_system

FOREVER = Clock(np.inf)


@pytest.mark.parametrize(
    "curve", [Curve(0.1 + 0j, 1j), Curve(0j, 2 + 0j, 1j), Curve(0j, 3 + 0j, 1j - 0.1)]
)
@pytest.mark.parametrize("defective", [False, True])
def test_enclosures_hold_the_frequency_response(curve, defective):
    rng = np.random.default_rng(0)
    a = np.eye(6, k=1) - np.eye(6) if defective else 0.3 * rng.standard_normal((6, 6)) - np.eye(6)
    b, c, d = (rng.standard_normal(shape) for shape in [(6, 2), (3, 6), (3, 2)])
    response = response_of(Matrices(a, b, c, d), FOREVER)
    start = rng.uniform(0, 2.5, 40)
    stop = start + 10 ** rng.uniform(-4, -0.3, 40)
    stop[0] = curve.end
    coefficients, error = response.enclose(curve, start, stop)
    assert np.median(error) < 1e-6
    for tau in np.linspace(-1, 1, 9):
        t = start + np.minimum(stop - start, 50) * (1 + tau) / 2
        truth = d + c @ np.linalg.solve(curve.points(t)[:, None, None] * np.eye(6) - a, b)
        cubic = np.einsum("k,nkij->nij", tau ** np.arange(4), coefficients)
        assert (np.abs(truth - cubic) <= error).all()


@pytest.mark.parametrize(
    ("ball", "block"),
    [
        *((VectorBall(np.arange(3), p), rf.RealVector(3, p)) for p in (1, 1.5, 2, 7, np.inf)),
        (MatrixBall(np.arange(4), (2, 2), False), rf.RealBlock(2, 2)),
        (MatrixBall(np.arange(12), (2, 3), True), rf.ComplexBlock(2, 3)),
    ],
)
def test_balls_against_samples_of_their_blocks(ball, block):
    rng = np.random.default_rng(0)
    points = block.draw(rng, 2000)
    np.testing.assert_allclose(ball.norm(points), block.sizes(points))
    slopes = rng.standard_normal((50, block.width))
    assert ((points @ slopes.T).max(axis=0) <= ball.support(slopes)).all()
    assert (ball.support(ball.normal(slopes)) <= 1 + 1e-12).all()
    extremes = ball.advance(np.zeros_like(slopes), 1e6 * slopes)
    assert (block.sizes(extremes) <= 1 + 1e-9).all()
    np.testing.assert_allclose((extremes * slopes).sum(axis=1), ball.support(slopes), rtol=1e-5)
    low, high = points - rng.random(points.shape) / 4, points + rng.random(points.shape) / 4
    assert (np.abs(points) <= ball.reach(low, high)).all()


def problem_of(system):
    model = as_model(system)
    boundaries = rf.Stable().region(model.dt).boundaries(model.dt)
    (problem,) = problems_of(model.plant, model.space, boundaries, boundaries, [], FOREVER)
    return problem


def refuses(system, radius, rounds=60):
    """Whether some rounds of work fail to prove `radius`."""
    cover = Cover(Prover(problem_of(system), 1e-3, FOREVER), radius)
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            cover.step()
            if cover.is_complete:
                return False
    return True


@pytest.mark.parametrize("name", ["de Gaston–Safonov", "pid_mixed", "two_carts", "real_mu_spike"])
def test_a_radius_just_above_the_margin_is_never_proved(name):
    # The solver never asks for such a radius, so only this shows that a proof can fail.
    build, truth, _ = REFERENCE[name]
    assert not refuses(build(), truth * 0.999)
    assert refuses(build(), truth * 1.0001, rounds=30)


@pytest.mark.slow
@pytest.mark.parametrize(
    "blocks",
    [
        [rf.RealScalar(2), rf.RealScalar(), rf.ComplexBlock(1, 2)],
        [rf.RealVector(2, 1)],
        [rf.RealVector(3, 1.5)],
        [rf.RealVector(2, 3), rf.ComplexScalar(2)],
        [rf.RealBlock(2, 2), rf.RealScalar()],
        [rf.RealBlock(1, 2), rf.ComplexScalar()],
    ],
)
@pytest.mark.parametrize("dt", [0, 1])
def test_no_cell_around_a_failure_is_proved(blocks, dt):
    rng = np.random.default_rng(5)
    system = random_system(rng, blocks, dt=dt)
    problem = problem_of(system)
    structure, prover, search = (
        problem.structure,
        Prover(problem, 1e-3, FOREVER),
        LocalSearch(problem, FOREVER),
    )
    with np.errstate(all="ignore"):
        size, x, t = search.run(search.survey())[0]
        poles = system.poles(as_model(system).space.decode_each(x[None])[0])
        assert np.abs(poles - problem.curve.pole_at(t)).min() < 1e-6
        radius, scales = size * (1 + 1e-6), np.geomspace(1e-3, 0.3, 8)
        below, above = (1e-6 + scales[:, None] * rng.random((2, 8, x.size)) ** 3) * radius
        below[:, ~prover.is_cut[structure.group_of]] = above[
            :, ~prover.is_cut[structure.group_of]
        ] = 2 * radius
        start, stop = np.clip(
            t + scales * rng.random((2, 8)) * [[-0.2], [0.2]], 0, problem.curve.end
        )
        cells = Cells(x - below, x + above, start, stop).within(structure, radius)
        assert cells.size == 8
        graphs = graphs_of(problem, cells, radius)
        assert (graphs.blur() < 0.1).all()
        assert not prover.scalings.small_gain(graphs).any()
        assert not prover.attempt(cells, graphs, radius)[0].proved.any()
        assert not determinant.judge(structure, cells, graphs, radius, FOREVER)[0].any()


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 2)])
@pytest.mark.parametrize(
    ("point", "dt"), [(2j, 0), (-1e3j, 0), (np.exp(0.3j), 1), (np.exp(-3j), 1)]
)
def test_interpolants_have_the_value_and_its_norm(shape, point, dt):
    rng = np.random.default_rng(0)
    for value in rng.standard_normal((5, *shape, 2)) @ [1, 1j]:
        sys = ct.ss(*interpolate(value, point, discrete=bool(dt)), dt)
        assert rf.Stable().holds(sys)
        np.testing.assert_allclose(sys(point, squeeze=False), value, atol=1e-9)
        assert ct.linfnorm(sys)[0] == pytest.approx(np.linalg.norm(value, 2))
