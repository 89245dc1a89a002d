"""The limit on BLAS threads leaves the user's own setting as it should be."""

import contextlib
import itertools
import sys

import pytest
from threadpoolctl import threadpool_limits

from rl_asktell._models import threads
from rl_asktell._models.threads import one_blas_thread


def counts():
    return {library.get_num_threads() for library in threads._libraries()}


@pytest.fixture(autouse=True)
def _three_threads():
    counts()
    with threadpool_limits(3, user_api="blas"):
        if counts() != {3}:
            pytest.skip("this BLAS has no threads to limit")
        yield


@pytest.mark.parametrize("theirs", [1, 2])
def test_a_limit_that_the_user_lifts_meanwhile_stays_lifted(theirs):
    limit = threadpool_limits(theirs, user_api="blas")
    with one_blas_thread():
        assert counts() == {1}
        limit.restore_original_limits()
    assert counts() == {3}


def test_a_limit_that_the_user_sets_meanwhile_stays():
    with one_blas_thread():
        threadpool_limits(2, user_api="blas")
    assert counts() == {2}


def test_ctrl_c_at_any_line_leaves_the_threads_as_they_were():
    def interrupt(frame, event, _):
        if event == "line" and frame.f_code.co_filename == threads.__file__ and next(lines) == landing:
            raise KeyboardInterrupt
        return interrupt

    tracer = sys.gettrace()
    for landing in itertools.count():
        lines = itertools.count()
        with contextlib.suppress(KeyboardInterrupt):
            sys.settrace(interrupt)
            try:
                with one_blas_thread():
                    pass
            finally:
                sys.settrace(tracer)
        assert counts() == {3}
        if next(lines) <= landing:
            break
    assert landing > 10
