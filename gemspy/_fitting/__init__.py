"""Maximum likelihood fits of multistate models to observed histories and to panel data.

`fit` starts in ``fit.py``, and `fit_panel` in ``panel/fit.py``.
"""
