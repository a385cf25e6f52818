import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference answers."""
    default = Path(__file__).parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("GEMSPY_REFERENCE", default))
    if not folder.is_dir():
        reason = "The reference answers are not here: set GEMSPY_REFERENCE to their folder."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def small_blocks(monkeypatch):
    """Call it to cut later runs into blocks of about so many people."""
    return lambda size: monkeypatch.setattr("gemspy._engine.plan.BLOCK", size)
