import subprocess
import sys

import pytest

import apcinv

MODULES = [apcinv, apcinv.datasets, apcinv.plot]
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]


@pytest.mark.parametrize("item", [*filter(callable, PUBLIC)], ids=lambda item: item.__name__)
def test_public_names_have_an_example(item):
    assert ">>>" in item.__doc__


def test_heavy_libraries_load_on_first_use():
    code = "import sys; from apcinv import APC, BayesAPC, hypothesis, read; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"statsmodels", "sympy", "matplotlib", "scipy.stats", "click"} & set(loaded)
