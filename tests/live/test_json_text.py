import json
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.live.dashboard.server import json_lists, json_records


def strict(text):
    def refuse(word):
        raise ValueError(word)

    return json.loads(text, parse_constant=refuse)


@given(st.lists(st.floats(-1e30, 1e30) | st.sampled_from([math.nan, math.inf, -math.inf])))
def test_numbers_come_back_to_six_decimals(values):
    first, second = map(strict, json_lists(np.array([values, values[::-1]], float)))
    assert first == second[::-1]
    for value, back in zip(values, first, strict=True):
        if math.isfinite(value):
            assert math.isclose(back, value, rel_tol=1e-12, abs_tol=5.1e-7)
        else:
            assert back is None


@given(st.lists(st.tuples(st.text() | st.none(), st.integers(0, 2**60), st.booleans())))
def test_records_keep_any_text(rows):
    kinds = {"name": object, "count": np.int64, "is_so": bool}
    columns = [(k, np.array([r[n] for r in rows], kinds[k])) for n, k in enumerate(kinds)]
    assert strict(json_records(columns)) == [dict(zip(kinds, row, strict=True)) for row in rows]
