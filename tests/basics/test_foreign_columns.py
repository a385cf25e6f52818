import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gemspy as gp

MODEL = gp.Model(["a", "b"], [gp.Transition("a", "b", gp.Fixed(lambda bl: 100 * bl["x"]))])


@pytest.mark.parametrize("kind", ["Int8", "Float32", "int8[pyarrow]", "double[pyarrow]"])
def test_columns_are_plain_numbers_and_gaps_are_named(kind):
    whole, gapped = pd.Series([1, 2], dtype=kind), pd.Series([1, None], dtype=kind)
    for baseline in ({"x": whole}, pa.table({"x": whole})):
        assert MODEL.simulate(2, seed=1, baseline=baseline).stays["exit"].tolist() == [100, 200]
    for column in (gapped, gapped.tolist(), [1, pd.NaT]):
        with pytest.raises(gp.GemspyError, match="'x'.*missing"):
            MODEL.simulate(2, seed=1, baseline={"x": column})
        with pytest.raises(gp.GemspyError, match="'x'.*missing"):
            gp.Draws({"x": column})


def test_a_formula_takes_arrow_text():
    pytest.importorskip("lifelines")
    table = pd.DataFrame({"time": [1.0, 2, 3, 6, 7, 11], "status": 1, "sex": list("fffmmm")})
    histories = gp.read_histories(table.convert_dtypes(dtype_backend="pyarrow"))
    estimates = gp.fit(histories, "exponential", formula="sex").estimates["estimate"]
    np.testing.assert_allclose(estimates.iloc[0], 3 / 6, rtol=1e-3)
