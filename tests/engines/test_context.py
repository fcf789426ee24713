import signal
import time

import pytest

from pyomo_lbp.engines.context import Context, Stopped, Work


@pytest.fixture
def wait(monkeypatch):
    """Time passes only when the test says so."""
    now = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return lambda seconds: now.__setitem__(0, now[0] + seconds)


@pytest.mark.parametrize(("limit", "overshoot"), [(1, 0.5), (100, 10)])
@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_overtime_ends_within_the_overshoot(wait, limit, overshoot, by_ctrl_c):
    context = Context() if by_ctrl_c else Context(limit)
    wait(limit)
    if by_ctrl_c:
        context.stop()
    assert context.is_up
    with context.overtime():
        assert 0.5 * overshoot < context.remaining() < 0.9 * overshoot
        wait(0.9 * overshoot)
    with context.overtime(), pytest.raises(Stopped):
        context.count_lp()


def test_a_step_that_could_not_be_stopped_leaves_one_grace_period(wait):
    context = Context(1)
    wait(5)
    with context.overtime():
        wait(context.remaining())
    with context.overtime():
        assert context.is_up


def test_time_that_is_kept_back_is_for_overtime(wait):
    context = Context(10)
    context.keep_back("one", 9)
    context.keep_back("one", 2)
    context.keep_back("other", 1)
    assert 7 <= context.remaining() < 7.5
    wait(8)
    assert context.is_up
    with context.overtime():
        assert context.remaining() > 2


def test_a_block_with_its_own_time_hides_no_limit(wait):
    context = Context(10)
    with context.within(1):
        wait(2)
        context.count_lp()
    assert (context.lps, context.remaining()) == (0, 8)
    with pytest.raises(Stopped), context.within(20):
        wait(9)
        context.count_lp()


def test_work_that_is_counted_apart_uses_no_allowance():
    context = Context()
    with context.allowing(1):
        with context.counting_apart():
            context.count_lp()
            context.count_lp()
            assert context.work == Work(lps=2)
        context.count_lp()
    assert context.work == Work(lps=1)


def test_ctrl_c_raises_only_where_it_went_unanswered(wait):
    context = Context()
    with context.catching_ctrl_c():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert context.interrupted
        wait(5)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        context.finishing()
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("raises", [False, True])
def test_a_users_handler_is_called_and_decides_whether_to_stop(raises):
    context, calls = Context(), []

    def own(number, _):
        calls.append(number)
        if raises:
            raise KeyboardInterrupt

    former = signal.signal(signal.SIGINT, own)
    try:
        with context.catching_ctrl_c():
            signal.raise_signal(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is own
    finally:
        signal.signal(signal.SIGINT, former)
    assert (calls, context.interrupted) == ([signal.SIGINT], raises)


def test_a_share_ends_its_block_but_not_the_solve(wait):
    context = Context(10.0, node_limit=10)
    with context.allowing_share(0.5):
        wait(5.1)
        with context.overtime():  # saving a point may go on
            context.remaining()
        context.remaining()
        pytest.fail("the share of the time was used up")
    with context.allowing_share(0.5):
        for _ in range(10):
            context.count_node()
    assert (context.nodes, context.remaining()) == (5, pytest.approx(4.9))
    with pytest.raises(Stopped), context.allowing_share(0.5):
        wait(5)
        context.remaining()
