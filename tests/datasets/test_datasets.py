import pytest

import apcinv


def test_the_data_sets_load_with_a_credit():
    assert len(apcinv.datasets.names()) == 11
    for name in apcinv.datasets.names():
        assert "age" in apcinv.datasets.load(name)
        assert "\nSource: " in apcinv.datasets.describe(name)


def test_only_listed_names_load():
    with pytest.raises(apcinv.DataError, match="Choose from be_lung_cancer"):
        apcinv.datasets.load("../datasets/be_lung_cancer")
