"""Each decision has one place. These are the rules that the import contract cannot see."""

import ast
from pathlib import Path

import pytest

import apcinv
from apcinv.covariances.choosing import COVARIANCES
from apcinv.inference.families import FAMILIES

PACKAGE = Path(apcinv.__file__).parent
ABOVE_THE_MODELS = {"cli", "report", "plot", "bamp", "reparam", "forecasting"}
NAMES = {*FAMILIES, *COVARIANCES, "identity", "logit"} - {"cluster", "design"}


def reaches_the_fitter(node, folder):
    return folder in ABOVE_THE_MODELS and getattr(node, "attr", "") == "fitter"


def compares_a_name(node, folder):
    """Another package's names are read in one folder."""
    sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    words = {
        each.value for side in sides for each in ast.walk(side) if isinstance(each, ast.Constant)
    }
    return folder != "models/statsmodels" and bool(words & NAMES)


def multiplies_by_a_condition(node, folder):
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    starts = ("bool(", "not ", "any(", "all(", "is_", "has_", "are_")
    return any(
        (isinstance(one, ast.List | ast.JoinedStr) or isinstance(getattr(one, "value", 0), str))
        and (isinstance(two, ast.Compare | ast.BoolOp) or ast.unparse(two).startswith(starts))
        for one, two in [(node.left, node.right), (node.right, node.left)]
    )


@pytest.fixture(scope="module")
def nodes():
    return [
        (path.relative_to(PACKAGE), node)
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute | ast.Compare | ast.BinOp)
    ]


@pytest.mark.parametrize(
    ("breach", "example"),
    [
        (reaches_the_fitter, "record.fitter"),
        (compares_a_name, "family.name in ('binomial', 'poisson')"),
        (multiplies_by_a_condition, "[note] * (count > 1)"),
    ],
)
def test_no_code(breach, example, nodes):
    assert breach(ast.parse(example, mode="eval").body, "plot")
    found = [f"{p}:{node.lineno}" for p, node in nodes if breach(node, p.parent.as_posix())]
    assert not found
