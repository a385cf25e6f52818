import numpy as np
import pytest

import gemspy as gp

HUGE = 10**14
MODEL = gp.models.illness_death()


@pytest.mark.parametrize(
    "call",
    [
        lambda: MODEL.solve([1], draws=HUGE),
        lambda: MODEL.solve(range(HUGE)),
        lambda: MODEL.summarize(HUGE, times=[1], to=1, draws=HUGE),
        lambda: MODEL.summarize(10**6, times=np.linspace(0, 1, 10**6), to=1, draws=10**6),
        lambda: gp.replicate(MODEL, len, {"a": 1}, n=5, replicates=HUGE),
        lambda: gp.transitionProbabilities(MODEL.simulate(5, seed=1), [1], M=HUGE),
        lambda: gp.models.cancer(stages=HUGE),
    ],
)
@pytest.mark.filterwarnings("ignore:draws= has nothing")
def test_a_request_too_large_is_refused(call):
    with pytest.raises(gp.GemspyError, match="memory"):
        call()
