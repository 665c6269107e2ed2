"""What every estimator does alike: fitting all or nothing, saving, reading X, and summarising."""

import copy
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Array
from .._messages import check_flag, check_option, warn
from .._parallel import Resources
from .._threads import limit_threads
from ..covariance.correlation import CORRELATIONS, Correlation, family_in
from ..covariance.dense import DenseSolver
from ..covariance.geometry import Geometry
from ..covariance.low_rank import LowRankSolver
from ..covariance.sites import Extent, distinct, to_sites
from ..covariance.solver import Rows, Solver
from ..models.anisotropy import unwrapped
from ..models.parameters import Values
from ..models.space import ParameterSpace
from ..posterior.diagnostics import diagnose, has_mixed, prior_conflict, range_conflict
from ..posterior.summary import Summary
from ..sampling.plan import RANDOM_WALKS, Plan
from ..sampling.samplers import sample
from .coordinates import find_coordinates, read_coordinates, warn_if_far
from .rank import choose_knots, count_neighbors
from .table import Table

#: The version of the pickled state. doc/saving.md says what a change to it requires.
FORMAT = 1
_SAMPLES = "_samples_"


def check_level(level: Any) -> None:
    """Raise unless `level` is the probability of an interval."""
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}.")


class SpatialEstimator(BaseEstimator, ABC):
    """The shared arguments and the fitted state.

    Everything that prediction needs is plain data in `_state` and the public attributes. Models and solvers are
    rebuilt from it for each call, so a pickle names no private class and `set_params` cannot disturb a fit.
    """

    coords: Any
    covariates: Any
    fit_intercept: bool
    correlation: str
    metric: str
    anisotropic: bool
    priors: Any
    sampler: str
    n_chains: int
    n_draws: int
    n_warmup: int | None
    thin: int
    initial: Any
    proposal_scale: Any
    n_jobs: int | None
    blas_threads: int | str
    random_state: Any
    verbose: bool

    _most_r_hat = 1.01
    _state: dict[str, Any]
    posterior_: Values
    priors_: dict[str, Any]

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments, given its `locals()`."""
        self.__dict__.update({name: value for name, value in arguments.items() if name not in ("self", "__class__")})

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : data frame or array-like of shape (n_rows, n_columns)
            The coordinates and the covariates.
        y : array-like of shape (n_rows,), or (n_rows, n_outcomes) for a multivariate model
            The outcome.

        Returns
        -------
        self
            If `fit` fails or is interrupted, any earlier fit stays as it was.
        """
        trial = copy.copy(self)
        trial.__dict__ = {name: value for name, value in vars(self).items() if not name.endswith("_") or name[0] == "_"}
        # Most of the algebra is small. The large factorisations ask for their threads.
        with limit_threads(1):
            trial._fit(X, y)
        self.__dict__ = trial.__dict__
        return self

    @abstractmethod
    def _fit(self, X: Any, y: Any) -> None: ...

    def _summary_rows(self) -> Iterator[tuple[str, Array]]:
        """Yield each row's label and its draws (chain, draw). This is for a single spatial effect."""
        posterior, correlation = self.posterior_, self._correlation
        yield from zip(self._coefficient_labels(), np.moveaxis(posterior["beta"], -1, 0), strict=True)
        yield from ((name, draws) for name, draws in posterior.items() if name != "beta")
        yield "effective_range", correlation.effective_range(posterior["phi"], correlation.smoothness_of(posterior))

    def summary(self, level: float = 0.95) -> Summary:
        """Tabulate the posterior: medians, central intervals, R-hat and effective sample sizes.

        Parameters
        ----------
        level : float, default=0.95
            The probability of each interval.

        Returns
        -------
        table
            It prints as text, shows as HTML in a notebook, and has a ``to_pandas()`` method. The effective range is
            the distance at which the correlation is 0.05.
        """
        check_is_fitted(self)
        check_level(level)
        chains, draws = self.posterior_["phi"].shape[:2]
        knots = f", {len(self.knots_)} knots" if hasattr(self, "knots_") else ""
        knots += f", {count} neighbours" if (count := self._state["n_neighbors"]) else ""
        units = ", distances in km" if self._state["metric"] == "lonlat" else ""
        title = (
            f"{type(self).__name__}: {len(self._state['y']):,} rows{knots}, {self._state['correlation']} "
            f"correlation{units}, {chains} x {draws:,} draws"
        )
        return Summary(title, list(self._summary_rows()), level)

    def __getattr__(self, name: str) -> Any:
        draws = vars(self).get("posterior_", {}).get(name.removesuffix(_SAMPLES)) if name.endswith(_SAMPLES) else None
        if draws is None:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name + _SAMPLES for name in vars(self).get("posterior_", {}))]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (saved := state.pop("_format")) > FORMAT:
            raise ValueError(
                f"This model has format {saved}, and this skspatial reads up to {FORMAT}. Upgrade skspatial."
            )
        self.__dict__.update(state)

    @property
    def _resources(self) -> Resources:
        return Resources(self.n_jobs, self.blas_threads, bool(self.verbose))

    @property
    def _correlation(self) -> Correlation:
        centre = self._extent.centre if self._state["metric"] == "lonlat" else None
        return family_in(self._state["correlation"], Geometry(self._state["anisotropic"], centre))

    @property
    def _extent(self) -> Extent:
        return Extent(**self._state["extent"])

    @property
    def _sites(self) -> Array:
        return to_sites(self._state["coordinates"], self._state["metric"])

    def _labels(self, role: str) -> list[str]:
        """The names of the columns that have a role, such as "coords" or "covariates"."""
        return [self._state["labels"][j] for j in self._state["columns"][role]]

    def _role_columns(self, table: Table) -> dict[str, list[int]]:
        """The positions of the columns that have a role other than coordinate or covariate."""
        return {}

    def _covariate_positions(self, table: Table) -> list[int]:
        return table.positions(self.covariates, "covariates")

    def _coefficient_labels(self) -> list[str]:
        return ["intercept"] * self._state["intercept"] + self._labels("covariates")

    def _choose_rank(self) -> None:
        """Set `knots_` if the model has a count of knots or their locations, and note any count of neighbours."""
        n_knots, knots = getattr(self, "n_knots", None), getattr(self, "knots", None)
        modified = getattr(self, "modified", True)
        check_flag("modified", modified)
        located = choose_knots(
            knots, n_knots, self._state["coordinates"], self._labels("coords"), self.metric, self._extent
        )
        self._state["modified"] = bool(modified) or located is None
        self._state["n_neighbors"] = count_neighbors(getattr(self, "n_neighbors", None), located, self._sites)
        if located is not None:
            self.knots_ = located

    def _make_solver(self, rows: Rows) -> Solver:
        geometry, state = self._correlation.geometry, self._state
        if state["n_neighbors"]:
            from ..covariance.neighbors.solver import NeighborSolver  # numba is slow to import

            return NeighborSolver(rows, geometry, state["n_neighbors"])
        if not hasattr(self, "knots_"):
            return DenseSolver(rows, geometry)
        return LowRankSolver(rows, geometry, to_sites(self.knots_, state["metric"]), state["modified"])

    def _read_training(self, X: Any) -> Table:
        """Check the shared arguments, and begin `_state` with the columns of X."""
        check_option("correlation", self.correlation, list(CORRELATIONS))
        check_flag("fit_intercept", self.fit_intercept)
        check_flag("anisotropic", self.anisotropic)
        table = Table(X)
        validate_data(self, table.native, skip_check_array=True)
        if table.n_rows < 2:
            raise ValueError("X has 1 sample, and a spatial model needs at least two sites.")
        coords = find_coordinates(table, self.coords, self.metric)
        if self.anisotropic and len(coords) != 2:
            raise ValueError(f"anisotropic=True needs two coordinates, and `coords` has {len(coords)}. Change either.")
        roles = {"coords": coords} | self._role_columns(table)
        if self.coords is None and (
            clash := [role for role, own in roles.items() if role != "coords" and {*own} & {*coords}]
        ):
            raise ValueError(
                f"With coords=None the first two columns are the coordinates, but one is {clash[0]}. Give `coords`."
            )
        others = [j for j in range(table.n_columns) if not any(j in own for own in roles.values())]
        covariates = others if self.covariates is None else self._covariate_positions(table)
        self._state = {
            "correlation": self.correlation,
            "metric": self.metric,
            "anisotropic": bool(self.anisotropic),
            "intercept": bool(self.fit_intercept),
            "labels": [table.label(j) for j in range(table.n_columns)],
            "columns": roles | {"covariates": covariates},
            "by_name": self.covariates is not None and table.names is not None,
            "coordinates": read_coordinates(table, coords, self.metric),
            "covariates": table.numbers(covariates),
        }
        sites = distinct(self._sites)[0]
        if len(sites) < 2:
            raise ValueError(
                f"All {table.n_rows} rows are at one site, so there is no spatial pattern to fit. Check that `coords` "
                f"gives the right columns: they are now {self._labels('coords')}."
            )
        self._state["extent"] = vars(Extent.of(sites))
        return table

    def _locate(self, table: Table, role: str) -> list[int]:
        """Where a role's columns are in new data. If the covariates were listed, other columns may come and go."""
        if self._state["by_name"] and table.names:
            return table.positions(self._labels(role), role)
        return self._state["columns"][role]

    def _new_table(self, X: Any) -> Table:
        check_is_fitted(self)
        table = Table(X)
        if not (self._state["by_name"] and table.names):
            validate_data(self, table.native, skip_check_array=True, reset=False)
        return table

    def _new_sites(self, table: Table, positions: list[int]) -> Array:
        sites = to_sites(read_coordinates(table, positions, self._state["metric"]), self._state["metric"])
        warn_if_far(sites, self._extent, "sites in X")
        return sites

    def _read_new(self, X: Any) -> tuple[Array, Array]:
        """The sites and the covariates of new rows."""
        table = self._new_table(X)
        return self._new_sites(table, self._locate(table, "coords")), table.numbers(self._locate(table, "covariates"))

    def _read_sites(self, X: Any) -> Array:
        """The sites of the training rows (None), of rows like X's, or of coordinates alone, as in `knots_`."""
        check_is_fitted(self)
        if X is None:
            return self._sites
        table, names = Table(X), self._labels("coords")
        if table.names and set(names) <= set(table.names):
            return self._new_sites(table, table.positions(names, "coords"))
        alone = table.n_columns == len(names) != self.n_features_in_ and not (
            table.names and hasattr(self, "feature_names_in_")
        )
        if alone or (isinstance(X, np.ndarray) and np.array_equal(X, getattr(self, "knots_", ()))):
            return self._new_sites(table, list(range(len(names))))
        return self._new_sites(table, self._locate(self._new_table(X), "coords"))

    def _sample(self, model: Any, rng: np.random.Generator) -> tuple[Values, dict[str, Any]]:
        """Run the chains. Return the draws with chains merged, and the sampler's report."""

        def values(records: Array) -> Values:
            return model.values(records.reshape(self.n_chains * self.n_draws, records.shape[2]))

        def mixed(records: Array) -> bool:
            return has_mixed(self._by_chain(model.report(values(records))), self._most_r_hat)

        plan = Plan(self.sampler, self.n_chains, self.n_draws, self.n_warmup, self.thin, mixed)
        initial, scales = model.space.start(self.initial), model.space.scales(self.proposal_scale)
        if plan.sampler not in RANDOM_WALKS and (self.initial is not None or self.proposal_scale is not None):
            warn(f"sampler={plan.sampler!r} needs no `initial` or `proposal_scale`, and ignores them.")
        records, report = sample(model, plan, initial, scales, self._resources, rng)
        return values(records), report

    @property
    def _parameter_names(self) -> list[str]:
        return list(self.priors_)

    def _by_chain(self, values: Values) -> Values:
        shape = self.n_chains, self.n_draws
        values = values | ({"angle": unwrapped(values["angle"])} if "angle" in values else {})
        return {name: np.array(values[name]).reshape(*shape, *values[name].shape[1:]) for name in self._parameter_names}

    def _keep(self, values: Values, report: dict[str, Any], space: ParameterSpace) -> None:
        """Set `posterior_` and `diagnostics_`, and warn of poor mixing."""
        self.posterior_ = self._by_chain(values)
        fixed = set(space.parameters) - set(space.free)
        free = {name: draws for name, draws in self.posterior_.items() if name not in fixed}
        self.diagnostics_ = report | diagnose(free, report["sampler"], self._most_r_hat)

    def _check_priors(self, values: Values, space: ParameterSpace) -> None:
        """Warn of any prior of the user's that has overruled the data."""
        for name in filter(space.free.__contains__, self.priors or {}):
            faults = [prior_conflict(*marginal) for marginal in space.parameters[name].marginals(values[name], values)]
            if name == "phi":
                ranges = self._correlation.effective_range(values[name], self._correlation.smoothness_of(values))
                faults[:0] = [range_conflict(one, self._extent) for one in ranges.reshape(len(ranges), -1).T]
            if fault := next(filter(None, faults), None):
                warn(
                    f"The posterior of {name} {fault}. Check that the prior for {name!r} is in the units of the data, "
                    "and widen it, or leave it out to get the default."
                )
