"""A transformer, a classifier and a regressor for scikit-learn."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ._classify import classify
from ._fit import Fit, fit
from ._regress import regress
from ._tables import Floats


def _labelled_times(X: Any) -> Floats | None:
    """The labels of a frame's columns, if they are numbers other than pandas's default."""
    labels = list(getattr(X, "columns", []))
    if not labels or (isinstance(X.columns, pd.RangeIndex) and labels == list(range(len(labels)))):
        return None
    try:
        times = np.array([float(label) for label in labels])
    except (TypeError, ValueError):
        return None
    return times if np.isfinite(times).all() else None


class _OnCurves(BaseEstimator):  # type: ignore[misc]
    """Takes a curve in each row, with NaN for gaps."""

    times: ArrayLike | None

    def _learn_times(self, X: Any, count: int) -> None:
        self.labelled_times_ = _labelled_times(X)
        default = np.arange(1, count + 1) if self.labelled_times_ is None else self.labelled_times_
        self.times_ = default if self.times is None else np.asarray(self.times)

    def _rows(self, X: Any) -> Any:
        check_is_fitted(self)
        values = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False)
        own, fitted = _labelled_times(X), getattr(self, "labelled_times_", None)
        if own is not None and fitted is not None and not np.array_equal(own, fitted):
            raise ValueError("the columns are labelled with other times than those that were fitted")
        return values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class Smoother(TransformerMixin, _OnCurves):  # type: ignore[misc]
    """Learns a population from curves, one per row with NaN for gaps, and smooths any curves under it.

    Args:
        times: The columns' times. By default they are a frame's labels if those are numbers, and else 1, 2, ...
        output: The smoothed "curves" at those times, or their principal component "scores".
        n_components: How many scores; by default as many as explain 99% of the variance.
        method: As for `bfda.fit`.
        seed: As for `bfda.fit`.
        options: Further arguments for `bfda.fit`.

    Attributes:
        fit_: The `bfda.Fit` of the training curves.
    """

    def __init__(
        self,
        times: ArrayLike | None = None,
        output: Literal["curves", "scores"] = "curves",
        n_components: int | None = None,
        method: str = "auto",
        seed: int = 1,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.times = times
        self.output = output
        self.n_components = n_components
        self.method = method
        self.seed = seed
        self.options = options

    def fit(self, X: ArrayLike, y: object = None) -> "Smoother":
        """Fits the population. `y` is ignored."""
        if self.output not in ("curves", "scores"):
            raise ValueError(f"output must be 'curves' or 'scores', not {self.output!r}")
        values = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", ensure_min_features=2)
        self._learn_times(X, values.shape[1])
        settings: dict[str, Any] = {
            "method": self.method,
            "seed": self.seed,
            "grid": np.unique(self.times_),
            "progress": False,
        }
        self.fit_ = fit(values, self.times_, **(settings | (self.options or {})))
        self.n_features_out_ = (
            len(self.times_) if self.output == "curves" else len(self.fit_.fpca(self.n_components).eigenvalues)
        )
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """A row per curve. A curve with no value at all gets the mean, whose scores are zero."""
        values = self._rows(X)
        seen = ~np.isnan(values).all(axis=1)
        result = np.zeros((len(values), self.n_features_out_))
        if self.output == "curves":
            result[:] = np.interp(self.times_.astype(float), self.fit_.grid.astype(float), self.fit_.mean_band.mean)
        if seen.any() and self.output == "curves":
            result[seen] = (
                self.fit_.predict(values[seen], self.times_, grid=self.times_)["mean"]
                .to_numpy()
                .reshape(seen.sum(), -1)
            )
        elif seen.any():
            scores = self.fit_.fpca(self.n_features_out_, data=values[seen], times=self.times_).scores
            result[seen] = scores["mean"].to_numpy().reshape(seen.sum(), -1)
        return result

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        """The times, or score1, score2, ..."""
        check_is_fitted(self)
        names = self.times_ if self.output == "curves" else [f"score{k + 1}" for k in range(self.n_features_out_)]
        return np.array([str(name) for name in names], dtype=object)


class _Supervised(_OnCurves):
    def __init__(self, times: ArrayLike | None = None, seed: int = 1, options: dict[str, Any] | None = None) -> None:
        self.times = times
        self.seed = seed
        self.options = options

    def _smooth(self, X: ArrayLike, y: ArrayLike) -> tuple[Fit, Any]:
        values, targets = validate_data(
            self, X, y, dtype=float, ensure_all_finite="allow-nan", ensure_min_features=2, ensure_min_samples=2
        )
        self._learn_times(X, values.shape[1])
        settings: dict[str, Any] = {"seed": self.seed, "progress": False}
        return fit(values, self.times_, **(settings | (self.options or {}))), targets

    def _new_rows(self, X: ArrayLike) -> Any:
        values = self._rows(X)
        if np.isnan(values).all(axis=1).any():
            raise ValueError("each row needs at least one value")
        return values


class Classifier(ClassifierMixin, _Supervised):  # type: ignore[misc]
    """`bfda.classify` for curves in rows, with NaN for gaps.

    Args:
        times: The columns' times. By default they are a frame's labels if those are numbers, and else 1, 2, ...
        seed: As for `bfda.fit`.
        options: Further arguments for `bfda.fit`.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> "Classifier":
        """Smooths the curves, and learns their classes."""
        check_classification_targets(y)
        smoothed, labels = self._smooth(X, y)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        self.model_ = classify(smoothed, dict(enumerate(codes, 1))).model
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """A column for each of `classes_`."""
        values = self._new_rows(X)
        table = self.model_.predict(values, times=self.times_, every_label=True)
        return np.asarray(table["probability"]).reshape(len(values), -1)

    def predict(self, X: ArrayLike) -> Any:
        """The likeliest class of each curve."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class Regressor(RegressorMixin, _Supervised):  # type: ignore[misc]
    """`bfda.regress` of a number on curves in rows. `model` is "linear" or "gp", and the rest as for `Classifier`."""

    def __init__(
        self,
        times: ArrayLike | None = None,
        model: Literal["linear", "gp"] = "linear",
        seed: int = 1,
        options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(times, seed, options)
        self.model = model

    def fit(self, X: ArrayLike, y: ArrayLike) -> "Regressor":
        """Smooths the curves, and regresses the response on them."""
        smoothed, responses = self._smooth(X, y)
        self.model_ = regress(dict(enumerate(responses, 1)), smoothed, model=self.model).model
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The expected response of each curve."""
        values = self._new_rows(X)
        return np.asarray(self.model_.predict(values, times=self.times_)["mean"])
