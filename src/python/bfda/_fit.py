"""Fitting, and what a fit answers."""

import json
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._arrow import as_pandas
from ._comparisons import contrast_frame, p_values, significant_times, stacked
from ._frames import find_columns, selected_rows
from ._native import configured, core
from ._progress import Callback, progress_callback
from ._reading import READING, SIZES, native_options, normalised, paths_of, require_reading, subject_column, words_of
from ._sources import as_table, new_source, read_source
from ._tables import Band, Data, PathLike, frame, from_days, numbers, observations, on_axis, shaped
from ._types import OwnTypes
from ._variables import Covariates, columns_of, terms_of, variables

Bands = Literal["pointwise", "simultaneous"]
Family = Literal["normal", "lognormal", "binary", "poisson", "negative-binomial"]
Part = Literal["total", "between", "within"]
Output = Literal["csv", "report", "mat", "nc"]

_QUANTITIES = {"binary": "probability", "poisson": "rate", "negative-binomial": "rate"}
_MARKERS: dict[Any, str] = {-1: "v", 0: ".", 1: "^"}  # by the side on which a value is censored


@dataclass(frozen=True)
class Components:
    """Principal components, as the tables that `bfda fpca` writes. Under a family with a link, on that scale."""

    eigenvalues: pd.DataFrame
    eigenfunctions: pd.DataFrame
    scores: pd.DataFrame


class Fit:
    """A posterior, from `bfda.fit` or `bfda.load`.

    The frames have the columns of the files that `save` writes, and the `*_band` attributes hold the same numbers as
    arrays. Curves are in the order of `names`. Their bands are for the underlying curve, without the noise.

    Under a family with a link, the curves and the mean are probabilities, rates or levels, unless the fit has
    `link_scale`. The covariance, its components and the effects are always on the link's scale.
    """

    def __init__(
        self, native: Any, inputs: Iterable[Path] = (), ids: OwnTypes | None = None, description: str = ""
    ) -> None:
        self._native = native
        self._inputs = list(inputs)
        self._keeps_types = ids is not None
        self._ids = ids or OwnTypes()
        self._description = description

    def __repr__(self) -> str:
        summary, state = self.summary, "converged" if self.converged else "not converged"
        source = f"; read as {self._description}" if self._description else ""
        censored = f", {summary['censored']} of them censored" if summary.get("censored") else ""
        family = ""
        if self._link:
            family = (
                f"; family {summary['family']}, with {'all results' if self._on_link else 'the covariance and effects'}"
            )
            family += f" on the {self._link} scale"
        return (
            f"<bfda.Fit of {summary['curves']} curves by {summary['method']}, {state}; "
            f"{summary['observations']} points{censored}{family}{source}>"
        )

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        with tempfile.TemporaryDirectory() as folder:
            self.save(folder, write=())
            content = (Path(folder) / "fit.nc").read_bytes()
        return _from_bytes, (content, self._ids if self._keeps_types else None, self._description)

    def _source(self, data: Data | None, times: Any, reading: dict[str, Any]) -> tuple[Any, OwnTypes]:
        """New curves, or None for the fitted ones, and what restores their ids."""
        keep_types = reading.pop("keep_types", None)
        require_reading(reading)
        if data is not None:
            source = new_source(data, times, reading, self._native.data)
            return source.curves, OwnTypes(
                source.ids if (self._keeps_types if keep_types is None else keep_types) else ()
            )
        if given := [name for name, value in (reading | {"times": times}).items() if value is not None]:
            raise ValueError(f"{given[0]}= describes new data, and none were given")
        if keep_types and not self._keeps_types:
            raise ValueError("the fitted curves' ids are text: give keep_types=True to bfda.fit")
        return None, OwnTypes() if keep_types is False else self._ids

    @property
    def _link(self) -> str:
        """Empty for the identity."""
        link = str(self.summary.get("link", "identity"))
        return "" if link == "identity" else link

    @property
    def _on_link(self) -> bool:
        return self.summary.get("curves_scale") == "link"

    def _evenly(self, count: int) -> Any:
        first, last = self._native.domain
        return np.linspace(first, last, count)

    def _dated(self, times: Any) -> Any:
        return from_days(times, self._native.data.time_format)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return dict(json.loads(self._native.summary()))

    @property
    def converged(self) -> bool:
        """Whether R-hat and the effective sample sizes meet their targets."""
        return bool(self.summary["diagnostics"]["converged"])

    @cached_property
    def names(self) -> list[Any]:
        """The curves' names, in natural order. They are text, unless the fit has `keep_types`."""
        return list(pd.Index(self._ids(self._native.data.names)))

    @cached_property
    def grid(self) -> Any:
        """The times at which the curves, the mean and the covariance are reported."""
        return self._dated(self._native.grid)

    @cached_property
    def curves_band(self) -> Band:
        """A row per curve and a column per time of the grid."""
        return shaped(self._native.predict(self._native.data, [], None, 0), len(self.names), -1)

    @cached_property
    def mean_band(self) -> Band:
        """The mean function on the grid."""
        return Band(*self._native.mean())

    @cached_property
    def average_band(self) -> Band:
        """The population's average curve on the grid, on the data's scale."""
        return Band(*self._native.average())

    @cached_property
    def covariance_band(self) -> Band:
        """The covariance function on the grid, as square matrices."""
        return shaped(self._native.covariance("total"), len(self.grid), -1)

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """A row per observation: curve, t, y, mean, lower, upper."""
        return self._ids.restore(frame(self._native.fitted(), **observations(self._native.data)))

    @property
    def curves(self) -> pd.DataFrame:
        """The curves on the grid: curve, t, mean, lower, upper."""
        names = np.repeat(self._native.data.names, len(self.grid))
        return self._ids.restore(frame(self.curves_band, curve=names, t=np.tile(self.grid, len(self.names))))

    @property
    def mean(self) -> pd.DataFrame:
        """The mean function: t, mean, lower, upper. Under a link it is a typical curve, and not the `average`."""
        return frame(self.mean_band, t=self.grid)

    @property
    def average(self) -> pd.DataFrame:
        """The population's average curve, on the data's scale: t, mean, lower, upper."""
        return frame(self.average_band, t=self.grid)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance function: s, t, mean, lower, upper."""
        return self._on_square(self.covariance_band)

    @cached_property
    def covariance_between(self) -> pd.DataFrame:
        """The part of it that lies between subjects."""
        return self._on_square(self._native.covariance("between"))

    @cached_property
    def covariance_within(self) -> pd.DataFrame:
        """The part that lies between the curves of one subject."""
        return self._on_square(self._native.covariance("within"))

    def _on_square(self, band: Any) -> pd.DataFrame:
        return frame(band, s=np.repeat(self.grid, len(self.grid)), t=np.tile(self.grid, len(self.grid)))

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """Each subject's curve on the grid: subject, t, mean, lower, upper."""
        names = self._native.subjects()
        return frame(
            self._native.subject_curves(), subject=np.repeat(names, len(self.grid)), t=np.tile(self.grid, len(names))
        )

    @cached_property
    def effects(self) -> pd.DataFrame:
        """What one unit of each covariate adds to the mean: term, t, mean, lower, upper."""
        return stacked([frame(band, term=term, t=self.grid) for term, band, _ in self._native.effects()], "term")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The test of each covariate for no effect at any time: term, p_value."""
        return p_values(test for _, _, test in self._native.effects())

    @cached_property
    def _comparisons(self) -> Any:
        return self._native.comparisons()

    @cached_property
    def anova(self) -> pd.DataFrame:
        """One joint test for each factor, number and interaction: term, p_value."""
        return p_values(self._comparisons[0])

    @cached_property
    def groups(self) -> pd.DataFrame:
        """Each level's mean curve, with the other covariates at their averages: term, level, t, mean, lower, upper."""
        parts = [frame(band, term=term, level=level, t=self.grid) for term, level, band in self._comparisons[1]]
        return stacked(parts, "term", "level")

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """Their pairwise differences, allowing for their number: term, contrast, t, mean, lower, upper, p_value."""
        return contrast_frame(self._comparisons[2], self.grid)

    @cached_property
    def significant_times(self) -> pd.DataFrame:
        """Where each test's simultaneous band leaves out zero: table, term, contrast, from, to."""
        anova, _, contrasts = self._comparisons
        tests = [("tests", "", test) for _, _, test in self._native.effects()]
        tests += [("anova", "", test) for test in anova] + [("contrasts", name, test) for name, _, test in contrasts]
        return significant_times(tests, self._dated)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """How each curve fits: curve, observations, p_value, and misfit_rank, which is 1 for the most suspect."""
        counts, ranks = self._native.data.counts, self._native.misfit_ranks().astype(np.int64)
        names = self._ids(self._native.data.names)
        return pd.DataFrame(
            {"curve": names, "observations": counts, "p_value": self._native.p_values(), "misfit_rank": ranks}
        )

    @cached_property
    def noise(self) -> pd.DataFrame:
        """A row per observation: curve, t, the noise's sd, and the probability that the point is an outlier."""
        points = observations(self._native.data)
        sd, outlier = self._native.noise()
        return pd.DataFrame({"curve": self._ids(points["curve"]), "t": points["t"], "sd": sd, "outlier": outlier})

    def predict(
        self,
        data: Data | None = None,
        times: Any = None,
        *,
        grid: int | ArrayLike | None = None,
        at: pd.DataFrame | None = None,
        derivative: int = 0,
        columns: Sequence[Any] | None = None,
        covariates: Covariates | None = None,
        bands: Bands | None = None,
        link_scale: bool = False,
        **reading: Any,
    ) -> pd.DataFrame:
        """Evaluates the fitted curves, or smooths new `data` without sampling again.

        The result has the columns curve, t, mean, lower, upper. It covers each curve on `grid` (a count or the times;
        by default the fit's), or answers a frame `at` with the columns curve and t row for row. If the fit has
        `covariates`, new data need theirs; without data, those give each row's expected curve. New data are read
        and prepared as the fitted ones were, unless `reading` has other such options of `bfda.fit`. With `link_scale`
        the result is on the link's scale, and otherwise on that of the fit's curves.
        """
        curves, ids = self._source(data, times, reading | {"columns": columns})
        known = variables(covariates, subject=subject_column(reading, self._native.data))
        settings = (derivative, None if covariates is None else known, bands or "", bool(link_scale))
        of_curves = [] if data is None else self._native.check(curves, known)
        for message in of_curves + self._native.check_derivative(derivative):
            warnings.warn(message, stacklevel=2)
        if at is not None:
            at = as_pandas(at)
            found = self._asked_columns(at)
            if found is None or grid is not None:
                raise ValueError("at must be a frame with the columns curve and t, and excludes grid")
            names, days = [str(name) for name in at[found[0]]], on_axis(at[found[1]], self._native.data, "at")
            band = self._native.predict(curves, days, names, *settings)
            return ids.restore(frame(band, curve=names, t=self._dated(days)))
        if isinstance(grid, int | np.integer):
            days = self._evenly(int(grid))
        else:
            days = self._native.grid if grid is None else on_axis(grid, self._native.data, "grid")
        if len(days) == 0:
            raise ValueError("the grid is empty")
        band = self._native.predict(curves, days, None, *settings)
        names = known.curves if curves is None and covariates is not None else (curves or self._native.data).names
        return ids.restore(frame(band, curve=np.repeat(names, len(days)), t=np.tile(self._dated(days), len(names))))

    def _asked_columns(self, at: pd.DataFrame) -> list[Any] | None:
        """Those of the curve and the time: as the fitted data named them, or else by their headings."""
        own = json.loads(self._native.data.preparation).get("columns", [])[:2]
        headings = {str(heading): heading for heading in at.columns}
        if len(own) == 2 and set(own) <= headings.keys():
            return [headings[name] for name in own]
        return find_columns(at, roles=2)

    def fpca(
        self,
        components: int | None = None,
        *,
        explained: float = 0.99,
        data: Data | None = None,
        times: Any = None,
        covariates: Covariates | None = None,
        bands: Bands | None = None,
        part: Part = "total",
        **reading: Any,
    ) -> Components:
        """So many principal components, or as many as explain that share. The scores are those of `data` if given.

        In a fit with subjects, `part` chooses the covariance. The scores of that between subjects are the subjects'.
        """
        new, ids = self._source(data, times, reading)
        subject = subject_column(reading, self._native.data)
        known = None if covariates is None else variables(covariates, subject=subject)
        values, shares, functions, names, scores = core.fpca(
            self._native, components, explained, new, known, bands or "", part
        )
        order = np.arange(1, len(shares) + 1)
        rows = np.repeat(names, len(order))
        labels = {"subject": rows} if part == "between" else {"curve": ids(rows)}
        return Components(
            frame(values, component=order).assign(explained=shares),
            frame(functions, component=np.repeat(order, len(self.grid)), t=np.tile(self.grid, len(order))),
            frame(scores, **labels, component=np.tile(order, len(names))),
        )

    def plot(self, curves: Iterable[Any] | int | None = None, ax: Any = None) -> Any:
        """Draws the named curves, by default the first four, with their points and bands. Returns Matplotlib's axes.

        Points are divided by their trials or exposures, and a censored one is a triangle at its limit. Curves on the
        link's scale are drawn without points.
        """
        import matplotlib.pyplot as plt

        ax = plt.subplots()[1] if ax is None else ax
        data = self._native.data
        points = pd.DataFrame(observations(data)).assign(side=data.censoring if len(data.censoring) else 0)
        if len(data.sizes):
            points["y"] /= data.sizes
        times = self._dated(self._evenly(200))
        chosen = [curves] if isinstance(curves, str | int | np.integer) else curves
        for name in map(str, self.names[:4] if chosen is None else chosen):
            smooth = self.predict(at=pd.DataFrame({"curve": name, "t": times}))
            own = points[points["curve"] == name]
            (line,) = ax.plot(times, smooth["mean"], label=name)
            ax.fill_between(times, smooth["lower"], smooth["upper"], color=line.get_color(), alpha=0.2, linewidth=0)
            for side, alike in () if self._on_link else own.groupby("side"):
                ax.plot(alike["t"], alike["y"], _MARKERS[side], color=line.get_color())
        quantity = _QUANTITIES.get(self.summary.get("family", "normal"), "y")
        ax.set(xlabel="t", ylabel=f"{quantity} ({self._link} scale)" if self._on_link else quantity)
        ax.legend(title="curve")
        return ax

    def to_arviz(self) -> Any:
        """The draws of the noise variance, the scale, and the mean and variance at the monitored times."""
        import arviz

        if self.summary["chains"] == 0:
            raise ValueError(f"the method {self.summary['method']} has no draws")
        draws = np.reshape(self._native.draws(), (-1, self.summary["chains"], self.summary["draws"]))
        end = 2 + 2 * len(self._native.monitored_times)
        mean, variance = np.split(np.moveaxis(draws[2:end], 0, -1), 2, axis=-1)
        posterior = {"noise_variance": draws[0], "scale": draws[1], "mean": mean, "variance": variance}
        if len(draws) > end:
            posterior["between_share"] = draws[end]
        labels = {
            "coords": {"time": self._dated(self._native.monitored_times)},
            "dims": {"mean": ["time"], "variance": ["time"]},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

    def save(self, directory: PathLike, write: Output | Iterable[Output] = ("csv", "report")) -> None:
        """Writes the files of `bfda fit`, all or none."""
        kinds, wanted = get_args(Output), {write} if isinstance(write, str) else set(write)
        if not wanted <= set(kinds):
            raise ValueError(f"write must be a list of any of {kinds}")
        self._native.save(directory, *(kind in wanted for kind in kinds), self._inputs)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during sampling.

    Attributes:
        fit: The fit from the draws so far, or None during the burn-in. The class keeps the latest, so it can be had
            as `bfda.Interrupted.fit` even if nothing caught the exception.
    """

    fit: Fit | None = None


def _from_bytes(content: bytes, ids: OwnTypes | None = None, description: str = "") -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "fit.nc").write_bytes(content)
        return Fit(core.load(folder, 0), (), ids, description)


def load(directory: PathLike, *, threads: int = 0) -> Fit:
    """Opens what `bfda fit` or `Fit.save` wrote."""
    return Fit(core.load(directory, threads))


def _terms_among_data(data: Any, terms: list[str], reading: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The covariates that are columns of the data, and the options that read the curves beside them."""
    if files := paths_of(data):
        known = core.read_terms(files, terms, native_options(normalised(reading)))
        return known, reading | {"ignore": [*words_of(reading["ignore"] or ()), *columns_of(terms, known.variables)]}
    columns = reading["columns"].split(",") if isinstance(reading["columns"], str) else reading["columns"]
    sizes = [reading[name] for name in SIZES if isinstance(reading[name], str)]
    is_frame = isinstance(data, pd.DataFrame)
    others = data.drop(columns=[*columns_of(terms, data), *sizes], errors="ignore") if is_frame else None
    if others is not None and (found := columns or find_columns(others)):
        return terms_of(selected_rows(data, normalised(reading)), found[0], terms), reading | {"columns": found}
    raise ValueError("terms without covariates need a long table")


def fit(
    data: Data,
    times: Any = None,
    *,
    method: Literal["auto", "bhm", "babf", "bgp", "bfpca", "css", "pace"] = "auto",
    grid: int | ArrayLike | None = None,
    domain: tuple[Any, Any] | None = None,
    level: float = 0.95,
    seed: int = 1,
    columns: Sequence[Any] | None = None,
    noise: str | Iterable[str] = "auto",
    progress: bool | Callback | None = None,
    covariates: Covariates | None = None,
    terms: Sequence[str] | None = None,
    keep_types: bool = False,
    subject: str | Mapping[Any, Any] | ArrayLike | None = None,
    baseline: str | Sequence[str] | Mapping[str, Any] | None = None,
    family: Family = "normal",
    **options: Any,
) -> Fit:
    """Smooths the curves, and estimates their mean and covariance.

    Args:
        data: One path or several; a long frame (curve, t, y, or other usual headings); a frame or matrix with a curve
            per row and NaN for gaps; or a list or dictionary of arrays, or of series indexed by time. Frames may be of
            pandas, polars or Arrow. Curves without names are numbered from 1.
        times: For a matrix or lists: one array of times, or one for each curve. Numbers or dates.
        method: The smoother. "auto" takes "bhm" or "babf".
        grid: Where to report the curves: a count, or the times.
        domain: The first and last time to model.
        level: The bands' probability.
        seed: The same seed gives the same numbers as the command line.
        columns: The curve, time and value columns of a long table whose headings are unusual. A fourth holds the
            values' known standard deviations.
        noise: "auto", "constant", or any of "robust", "by-curve", "by-time" and "by-level". "correlated" adds
            autoregressive errors to those, and by itself leaves the rest automatic.
        progress: Whether to show a bar (by default on terminals and in notebooks), or a function of phase, done, total.
        covariates: A frame with a row per curve, named by its index or its column curve. They move the mean.
        terms: Which of its columns to take; without `covariates`, columns of a long table. "a*b" adds an interaction,
            and "factor(a)" takes the values of a number for levels.
        keep_types: Whether the results give the curves' ids in their own type, and not as text.
        subject: Whose each curve is: a column of the data or of the covariates, a Series or dictionary by curve name,
            or one for each row of a matrix.
        baseline: The levels from which factors' effects count, as {"dose": 0} or "dose=0".
        family: The distribution of the values. With trials=, "binary" is binomial. link_scale=True gives the curves as
            logits or logarithms.
        **options: Any other flag of `bfda fit`, with underscores: draws=1000, split="day", where={"EVID": 0},
            limits=(0.5, None). trials= and exposure= take a column's name, one number, or one for each value.

    Raises:
        ValueError: For data or options that cannot be used. Chains that have not converged only warn.
        Interrupted: On Ctrl-C while sampling. It is a KeyboardInterrupt, and holds the fit from the draws so far.
    """
    reading = {name: options.pop(name, None) for name in READING} | {"columns": columns, "subject": subject}
    if isinstance(baseline, Mapping):
        baseline = [f"{factor}={level}" for factor, level in baseline.items()]
    options["baseline"] = words_of(baseline or ())
    options |= {"method": method, "level": level, "seed": seed, "family": family}
    options["noise"] = noise if isinstance(noise, str) else ",".join(noise)
    options["grid_size" if isinstance(grid, int | np.integer) else "grid"] = grid
    given_times = {name: options.pop(name, None) for name in ("grid", "working_grid")} | {"domain": domain}
    conversions: dict[str, Any] = {
        "pilot_mean": lambda values: numbers(values, "pilot mean").ravel(),
        "pilot_covariance": lambda values: numbers(values, "pilot covariance").ravel(),
        "precision_prior": lambda pair: core.GammaPrior(*pair),
        "css_range": lambda steps: core.Steps(*steps),
    }
    for name, value in options.items():
        if name in conversions and value is not None:
            options[name] = conversions[name](value)
    data = as_table(data, times, normalised(reading))
    terms = None if terms is None else terms.split(",") if isinstance(terms, str) else list(terms)
    if covariates is not None or not terms:
        options["covariates"] = variables(covariates, terms, True, subject_column(reading))
    else:
        options["covariates"], reading = _terms_among_data(data, terms, reading)
    settings = configured(core.FitOptions(), options | {"terms": [str(term) for term in terms or ()]})
    source = read_source(data, times, reading)
    for name, value in given_times.items():
        if value is not None:
            days = on_axis(list(value) if name == "domain" else value, source.curves, name)
            configured(settings, {name: core.Interval(*days) if name == "domain" else days})
    with progress_callback(progress) as show:
        native, interrupted = core.fit(source.curves, settings, show)
    inputs = [Path(file).absolute() for file in paths_of(data)]
    result = Fit(native, inputs, OwnTypes(source.ids) if keep_types else None, source.curves.description)
    if interrupted:
        Interrupted.fit = None if native is None else result
        raise Interrupted(*([] if native is None else ["bfda.Interrupted.fit is the fit from the draws so far"]))
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=2)
    return result
