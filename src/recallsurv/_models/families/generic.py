"""A SciPy distribution for the families that SciPy lacks. Importing this loads `scipy.stats`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats


class Fitted(stats.rv_continuous):  # type: ignore[misc]
    """The curves of a `Population`, among those who have the event. Its one shape is the linear
    predictor, and `rest` is the rest of `theta`."""

    def __init__(self, curves: Any, rest: Any, **options: Any) -> None:
        self._curves, self._rest = curves, rest
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        """SciPy builds a frozen copy from these."""
        return {**super()._updated_ctor_param(), "curves": self._curves, "rest": self._rest}

    def _call(self, name: str, x: Any, predictor: Any) -> Any:
        with np.errstate(all="ignore"):
            return getattr(self._curves, name)(np.asarray(x), [predictor, *self._rest])

    def _argcheck(self, predictor: Any) -> Any:
        return np.isfinite(predictor)

    def _cdf(self, x: Any, predictor: Any) -> Any:
        return self._call("cdf", x, predictor) / self._call("cdf", np.inf, predictor)

    def _sf(self, x: Any, predictor: Any) -> Any:
        never = self._call("sf", np.inf, predictor)
        return (self._call("sf", x, predictor) - never) / (1 - never)

    def _pdf(self, x: Any, predictor: Any) -> Any:
        return self._call("pdf", x, predictor) / self._call("cdf", np.inf, predictor)

    def _ppf(self, q: Any, predictor: Any) -> Any:
        return self._call("quantile", q * self._call("cdf", np.inf, predictor), predictor)
