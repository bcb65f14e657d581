import pytest

import rotorwatch as rw
from tests.io.grids.small_grid import DYR


@pytest.fixture
def load(tmp_path):
    """Read the text of a power flow as a case, with dynamics data unless that is None."""

    def read(text, name="g.raw", dyr=DYR, encoding="utf-8", **options):
        (tmp_path / name).write_text(text, encoding)
        if dyr is None:
            return rw.load_case(tmp_path / name, **options)
        (tmp_path / "g.dyr").write_text(dyr)
        return rw.load_case(tmp_path / "g.dyr", raw=tmp_path / name, **options)

    return read
