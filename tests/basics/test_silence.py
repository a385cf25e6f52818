import threading
import warnings

from gemspy._basics.silence import ignoring


def test_only_this_threads_warnings_are_ignored_and_the_filters_stay():
    inside, may_leave = threading.Event(), threading.Event()

    def other():
        with ignoring(RuntimeWarning):
            warnings.warn("theirs", RuntimeWarning, stacklevel=1)
            inside.set()
            may_leave.wait()

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        thread = threading.Thread(target=other)
        # The two overlap, and the first to begin is the first to end.
        with ignoring(RuntimeWarning, "ours"):
            thread.start()
            inside.wait()
            warnings.warn("ours, ignored", RuntimeWarning, stacklevel=1)
            warnings.warn("the user's", RuntimeWarning, stacklevel=1)
        may_leave.set()
        thread.join()
        assert warnings.filters == before
    assert [str(one.message) for one in shown] == ["the user's"]
