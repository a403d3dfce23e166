"""The one type that every view of a fit returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from apcinv._typing import Floats
from apcinv.errors import APCError, check_choice
from apcinv.fitting import wording
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.record import Record
from apcinv.inference.estimate import describe_draws
from apcinv.inference.significance import critical_value
from apcinv.samples.split import sample_title
from apcinv.tables.content import Content, Panel
from apcinv.tables.estimates import estimates_panel, limits_note
from apcinv.tables.table import Table

# A level is a whole predictor, a contrast a difference of two, a slope a contrast a year.
Kind = Literal["level", "contrast", "slope", "multiplier"]


@dataclass(frozen=True)
class Meaning:
    """What an effect is, and the time scale that it runs along (None for a single number)."""

    kind: Kind
    axis: int | None = None


@dataclass(frozen=True, eq=False)
class View:
    """The record of a view. `drawn_as` tells a figure what suits these effects."""

    fit: Record
    method: str
    frame: pd.DataFrame
    meanings: Mapping[str, Meaning]
    deviations: Floats | None = None  # of a posterior's draws from the estimates
    # The times at which the convention fixes an effect, by axis.
    references: Mapping[int, float] = field(default_factory=dict)
    drawn_as: Literal["curves", "points", "ranges", "one frame"] = "curves"
    notes: Sequence[str] = ()

    @property
    def link(self) -> str:
        return self.fit.fitter.response.family.link

    @property
    def level_notes(self) -> list[str]:
        """Where the covariates stand, if that matters."""
        if not (
            self.fit.space.covariates and any(m.kind == "level" for m in self.meanings.values())
        ):
            return []
        return [
            f"Levels are for covariates at {'their means' if self.fit.is_at_means else 'zero'}."
        ]

    def transform(self, values: Floats, kind: Kind, per: float) -> tuple[Floats, Floats]:
        """The values on the response scale, and the derivative."""
        if kind == "multiplier":
            return values, np.ones(len(values))
        if self.link == "identity":
            return per * values, np.full(len(values), per)
        if kind == "level" and self.link == "logit":
            return per * expit(values), per * expit(values) * expit(-values)
        factor = {"level": per, "contrast": 1, "slope": 100}[kind]
        with np.errstate(over="ignore"):
            grown = factor * np.exp(values)
        return (grown - 100 if kind == "slope" else grown), grown

    def unit(self, kind: Kind, scale: str, per: float | None) -> str:
        if kind == "multiplier":
            return "multiplier"
        fitter = self.fit.fitter
        rate = rate_name(fitter, rate_unit(fitter, per) if scale == "response" else 1)
        if self.link not in ("log", "logit"):
            rate = rate if self.link == "identity" else f"{self.link} of {rate}"
            return {"level": rate, "contrast": "difference", "slope": "change a year"}[kind]
        base = "odds" if self.link == "logit" else rate_name(fitter, 1)
        ratio = "ratio" if fitter.observations.roles.exposure is None else "rate ratio"
        ratio = "odds ratio" if self.link == "logit" else ratio
        if scale == "response":
            return {"level": rate, "contrast": ratio, "slope": "percent a year"}[kind]
        return "log " + {"level": base, "contrast": ratio, "slope": f"{ratio} a year"}[kind]


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """Effects under a stated convention, with standard errors from the one fit.

    Attributes
    ----------
    convention : str
        One line that says how the unidentified parts were settled.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> view = apcinv.detrend(apcinv.APC(lung, "deaths", exposure="person_years").fit())
    >>> view.to_frame().query("effect == 'period'").estimate.round(3).tolist()
    [0.0, 0.022, -0.021, 0.0]
    """

    convention: str
    _record: View

    def to_frame(
        self, *, scale: str = "predictor", per: float | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return one row for each sample, effect and time.

        Parameters
        ----------
        scale : {'predictor', 'response'}
            'response' gives rates, ratios (odds ratios if binomial) and percent a year, with
            `se` by the delta method and transformed limits.
        per : float, optional
            The unit of rates: by default 100,000 if the model has exposure, else 1.
        alpha : float
            `lower` and `upper` are 1 - alpha limits.
        """
        check_choice("scale", scale, ("predictor", "response"))
        view, frame = self._record, self._with_limits(alpha)
        if scale == "predictor":
            if per is not None:
                raise APCError(f"per={per!r} applies to rates. Add scale='response'.")
            return frame
        if view.link not in ("identity", "log", "logit"):
            raise APCError(f"The {view.link} link has no rates or ratios. Use scale='predictor'.")
        unit = rate_unit(view.fit.fitter, per)
        for effect, meaning in view.meanings.items():
            rows = (frame["effect"] == effect).to_numpy()
            for value, se in self._pairs():
                result, slope = view.transform(frame[value].to_numpy()[rows], meaning.kind, unit)
                frame.loc[rows, value] = result
                if se:
                    frame.loc[rows, se] *= slope
        return frame

    def summary(
        self, *, scale: str = "predictor", per: float | None = None, alpha: float = 0.05
    ) -> Table:
        """Return `to_frame` as a table to print or save, with the convention under it."""
        frame = self.to_frame(scale=scale, per=per, alpha=alpha)
        view, fitter, panels = self._record, self._record.fit.fitter, []
        for (sample, effect), rows in frame.groupby(
            [frame["sample"].map(sample_title), "effect"], sort=False
        ):
            meaning = view.meanings[effect]
            title = ": ".join(filter(None, [sample, effect.replace("_", " ")]))
            title += f" ({view.unit(meaning.kind, scale, per)})"
            heading = "" if meaning.axis is None else fitter.space.nodes[meaning.axis].name
            panels.append(estimates_panel(rows, heading.capitalize(), title))
        caption = f"{wording.describe_model(fitter)}: {view.method}"
        notes = [*view.notes, *view.fit.warnings, self.convention, self._limits_note(alpha)]
        notes += view.level_notes
        if frame["lower"].isna().any():
            notes.append("A blank is not determined by the data.")
        notes += wording.knot_notes(fitter.space)
        return Table(Content(caption, [*panels, *self._extra_panels()], notes), frame)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def _with_limits(self, alpha: float) -> pd.DataFrame:
        view = self._record
        estimate = view.frame["estimate"]
        if view.deviations is not None:
            drawn = describe_draws(view.deviations, alpha)
            below, above = drawn["lower"], drawn["upper"]
        else:
            above = critical_value(alpha, view.fit.df) * view.frame["se"]
            below = -above
        return view.frame.assign(lower=estimate + below, upper=estimate + above)

    def _pairs(self) -> list[tuple[str, str | None]]:
        """The columns of values, each with its column of standard errors."""
        return [("estimate", "se"), ("lower", None), ("upper", None)]

    def _limits_note(self, alpha: float) -> str:
        return limits_note(alpha, is_drawn=self._record.deviations is not None)

    def _extra_panels(self) -> list[Panel]:
        return []


def rate_unit(fitter: Fitter, per: float | None) -> float:
    if per is None:
        return 1 if fitter.observations.roles.exposure is None else 100_000
    if not 0 < per < np.inf:
        raise APCError(f"per={per!r} must be a positive number, such as 100_000.")
    return per


def rate_name(fitter: Fitter, per: float) -> str:
    roles = fitter.observations.roles
    name = str(roles.response) if roles.exposure is None else "rate"
    return name if per == 1 else f"{name} per {per:,.10g}"
