"""The clock of every time limit, against a time that the tests move by hand."""

import pickle
from types import SimpleNamespace

import numba
import pytest

from control_robfunc import _clock, kernels
from control_robfunc._clock import Clock, OutOfTimeError, Pace
from control_robfunc.kernels.jit import COMPILED


@pytest.fixture
def time(monkeypatch):
    """A list whose one entry is the time."""
    seconds = [0.0]
    monkeypatch.setattr(_clock, "time", SimpleNamespace(monotonic=lambda: seconds[0]))
    return seconds


@pytest.mark.skipif(not COMPILED, reason="nothing is compiled")
@pytest.mark.parametrize("is_ours", [True, False])
def test_only_the_compiling_of_a_kernel_stops_the_clock(is_ours, time):
    def one():
        return 1

    class TakesAMinute(numba.core.event.Listener):
        def on_start(self, compilation):
            time[0] += 60

        def on_end(self, compilation):
            pass

    if is_ours:
        one.__module__ = f"{kernels.__name__}.constants"
    clock = Clock(1.0)
    with numba.core.event.install_listener("numba:compile", TakesAMinute()):
        numba.njit(one)()
    assert clock.left == pytest.approx(1 if is_ours else -59)


def test_shares_and_copies_start_from_what_is_left(time):
    clock = Clock(10)
    time[0] = 2
    half, sent = clock.share(0.5), pickle.dumps(clock)
    time[0] = 3
    assert (clock.left, half.left, pickle.loads(sent).left) == pytest.approx((7, 3, 8))


@pytest.mark.parametrize("every", [1, 3, 50])
@pytest.mark.parametrize("cost", [1e-4, 0.03, 2.6])
def test_paced_work_ends_within_a_fifth_more_and_one_item(cost, every, time):
    def work():
        for rows in Pace(Clock(2)).slices(10**9):
            slow = rows.stop // every - rows.start // every
            time[0] += cost * slow

    with pytest.raises(OutOfTimeError):
        work()
    assert 2 <= time[0] <= 2.4 + cost


def test_the_pieces_cover_the_range_and_grow_fast(time):
    pieces = list(Pace(Clock()).slices(1000, 10))
    assert [k for rows in pieces for k in range(1000)[rows]] == list(range(10, 1000))
    assert len(pieces) <= 3
