import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import survival_model

import gemspy as gp
from gemspy._plots import style

pytest.importorskip("ipywidgets")


@pytest.fixture
def figures(monkeypatch):
    """The figures that are drawn."""
    drawn, picture = [], style.render_image
    monkeypatch.setattr(
        style,
        "render_image",
        lambda draw, *rest: picture(lambda f: (drawn.append(f), draw(f)), *rest),
    )
    return drawn


def test_a_slider_redraws_hazards_and_curves(figures):
    view = gp.explore(survival_model(gp.Exponential("rate"), {"rate": 0.1}), [0, 2, 4])
    images = view.children[2].children
    before = [bytes(image.value) for image in images]
    view.sliders["rate"].value = 0.25
    hazards, curves = figures[-1].axes
    assert set(hazards.lines[0].get_ydata()) == {0.25}
    assert curves.lines[0].get_ydata() == pytest.approx(np.exp([0, -0.5, -1]))
    assert all(bytes(image.value) != old for image, old in zip(images, before, strict=True))
    assert (view.model.parameters["rate"], plt.get_fignums()) == (0.25, [])


def test_a_value_outside_a_domain_is_explained():
    model = survival_model(
        gp.Cure("<p>", gp.Piecewise([1], "rates")), {"<p>": 0.5, "rates": [1, 0]}
    )
    sliders = gp.explore(model).sliders
    assert {k: (s.min, s.max) for k, s in sliders.items()} == {
        "<p>": (0.125, 1),
        "rates[0]": (0.25, 3),
        "rates[1]": (0, 1),
    }
    view = gp.explore(model, ranges={"<p>": (0, 2)})
    view.sliders["<p>"].value = 1.5
    assert "&lt;p&gt;" in view.children[1].value
    assert view.model == model
    with pytest.raises(gp.GemspyError, match="around 0.5"):
        gp.explore(model, ranges={"<p>": (0.6, 1)})


@pytest.mark.parametrize("name", ["illness_death", "cancer", "stroke_diabetes", "sick_sicker"])
def test_library_models_need_no_options(name, figures):
    model = getattr(gp.models, name)()
    assert len(gp.explore(model, n=500).sliders) == sum(map(np.size, model.parameters.values()))
    assert sum(line.get_ydata() for line in figures[-1].axes[1].lines) == pytest.approx(1)
