import numpy as np
import pytest

import apcinv
from tests.bamp.support import DATA, job


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_a_job_gives_the_librarys_posterior(tmp_path, order):
    result = job(tmp_path, {"dataorder": order})
    assert result.exit_code == 0 and "DIC" in result.stdout
    options = {"exposure": "exposure", "family": "binomial", "priors": "rw1"}
    post = apcinv.BayesAPC(DATA.query("period < 1986"), "cases", **options).fit(seed=0)
    effects = post.effects().to_frame(alpha=0.1)
    for letter, scale in (("theta", "age"), ("phi", "period"), ("psi", "cohort")):
        expected = effects[effects.effect == scale][["lower", "upper"]].T
        np.testing.assert_allclose(np.loadtxt(tmp_path / f"out/{letter}.txt"), expected, atol=1e-6)
    lower = post.rates(per=1, alpha=0.1).pivot(index="period", columns="age", values="lower")
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out/pr.txt")[:6], lower, rtol=1e-6)


@pytest.mark.slow
def test_a_backtest_job_with_heterogeneity_and_a_covariate(tmp_path):
    np.savetxt(tmp_path / "index.txt", 2 + np.sin(np.arange(12)))
    changes = {"z mode": 1, "z hyperpar. a": 1, "z hyperpar. b": 0.05, "age block": 4}
    changes |= {"age hyperpar.2 a": 2, "age hyperpar.2 b": 0.1, "cohort block": 0}
    changes |= {"period block": 8, "period covariate": "index.txt", "period start": 3}
    changes |= {"predictions": 2, "number of predictions": 2, "deviance": 2, "samples": 1}
    result = job(tmp_path, changes | {"output file": "log.txt"})
    assert result.exit_code == 0 and "DIC" in (tmp_path / "log.txt").read_text()
    shapes = {"pr": (16, 5), "y_pred": (16, 5), "ysum_pred": (2, 8), "z": (12, 5), "theta2": (2, 3)}
    for name, shape in (shapes | {"devianz_prog": (2, 2), "beta_phi": (2, 6)}).items():
        assert np.loadtxt(tmp_path / f"out/{name}.txt").shape == shape
    assert not (tmp_path / "out/theta.txt").exists()
    totals = np.loadtxt(tmp_path / "temp/ysum_pred_samples.txt").mean(axis=0)
    # Under a flat prior on the level, the fitted total is the observed one.
    assert totals[:6].sum() == pytest.approx(DATA.query("period < 1986").cases.sum(), rel=0.002)


def test_lock_protects_earlier_results(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/theta.txt").write_text("earlier")
    result = job(tmp_path)
    assert result.exit_code == 2 and "lock: 0" in result.stderr
    assert (tmp_path / "out/theta.txt").read_text() == "earlier"
    assert job(tmp_path, {"lock": 0}).exit_code == 0
    assert (tmp_path / "out/theta.txt").read_text() != "earlier"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"burn inn": 3}, "Did you mean 'burn in"),
        ({"tuning": None}, "lacks the key 'tuning'"),
        ({"z mode": 1}, "'z hyperpar. a'"),
        ({"age block": 8}, "'age block' is '8'"),
        ({"number of agegroups": 4}, "dataorder"),
        ({"cases file": "population.txt", "population file": "cases.txt"}, "swapped"),
        ({"cases file": "absent.txt"}, "absent.txt"),
        ({"output file": "cases.txt", "lock": 0}, "overwrite its input"),
    ],
)
def test_a_bad_job_is_refused(tmp_path, changes, message):
    result = job(tmp_path, changes)
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "out").exists()
