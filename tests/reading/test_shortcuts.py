"""What makes a clean file quick to read must give what the general steps give."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from apcinv.reading.numbers import NumberColumn
from apcinv.reading.text import split_fields

CELLS = ["7", "007", "12.5", ".5", "5.", ".", "", "1.234", "0.123", "123.456", "1234.567", "1,5"]
CELLS += ["1.234.567", "1,234", " 8", "-3", "1e3", "x", "NA", "１２", "0.1234567890123456789"]


@pytest.mark.parametrize("seed", range(30))
def test_plain_numbers_are_read_as_each_cell_alone_would_be(seed):
    cells = np.random.default_rng(seed).choice(CELLS, 1 + seed % 12, replace=False).tolist()
    quick, slow = (NumberColumn(pd.Series(cells, dtype=t)) for t in ("string[pyarrow]", object))
    for name in ("is_number", "is_hidden", "is_text"):
        np.testing.assert_array_equal(getattr(quick, name), getattr(slow, name))
    assert quick.ambiguous() == slow.ambiguous()
    for mark in ".,":
        assert quick.witness(mark) == slow.witness(mark)
        np.testing.assert_array_equal(quick.values(mark), slow.values(mark))


@pytest.mark.parametrize("mark", ",;\t|")
@pytest.mark.parametrize("end", ["", "\n", "\n\n", "\n  \n", "\n3,4\n", "\n,,", "\n\n\n5,6,7"])
def test_a_file_is_split_alike_with_and_without_quotes(mark, end):
    text = ("\nage,year,deaths\n 1,  2 ,NA\n\n,\\,é\n#,'a',nan\n1,2,3" + end).replace(",", mark)
    plain, quoted = (
        split_fields(Path("a.csv"), version.encode()).cells
        for version in (text, text.replace("age", '"age"'))
    )
    pd.testing.assert_frame_equal(plain, quoted)
