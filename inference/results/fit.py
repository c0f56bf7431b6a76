"""`Fit`: posterior draws, and what follows from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import partial
from os import PathLike
from pkgutil import resolve_name
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ...data.errors import UsageError, warn
from ...data.lifedata import LifeData
from ...data.threads import exclusively
from ...losses.functions import AnyLoss
from ...losses.marks import FAILURE_ATTRIBUTE
from ...models.arrays import numerics
from ...models.families import Family
from ...models.families.combinators.aged import Aged, Repairable
from ...models.likelihood.effective_ages import check_histories, on_the_clock
from ..engine.compression import distinct_rows
from ..engine.computation import Computation
from ..engine.density import Density
from ..findings import Finding, listed
from .conditions import AtConditions, Conditions, GivenConditions, Response, response_of
from .decisions import Decisions, warranty_length
from .forecasts import Lives, sharing_a_life
from .lifetime import FittedLifetime, only
from .missions import Mission
from .prior_weight import DEFAULT_PRIOR
from .saving import save_fit
from .summary import Summary, summarise
from .upkeep import Systems
from .values import LARGEST_ARRAY, Pick, Values

LOG_MASS = "lifezoo_log_mass"
_MOST_CONDITIONS_JUDGED = 24
_TOO_MANY_ROWS = "This lifetime differs by row, and there are too many rows to keep every draw for each. {}"


@dataclass(eq=False, repr=False)
class Fit(Decisions, AtConditions):
    """What `lz.fit`, `lz.from_idata` and `lz.load` return.

    Attributes
    ----------
    idata
        An ordinary ArviZ DataTree of equally weighted draws.
    warnings
        What needs care, as text. A failed fit says so in the first.
    priors
        Each parameter's prior, as text.
    modes
        Each mode's mass and meaning.
    model
        The PyMC model; `None` for a loaded fit.

    Examples
    --------
    >>> fit = lz.fit(lz.models.weibull(lz.dataset("appliances")), seed=1)
    >>> lz.hpd(fit.quantile(0.1))
    """

    idata: xr.DataTree
    warnings: list[str]
    priors: dict[str, str]
    modes: pd.DataFrame
    seed: int
    settings: dict[str, Any]
    versions: dict[str, str]
    lifetimes: dict[str, FittedLifetime]
    model: pm.Model | None = None
    source: tuple[Density, np.ndarray] | None = None
    """The density and the draws as its points, while the model is at hand."""
    notes: list[str] = field(default_factory=list)
    far: xr.Dataset | None = None
    """The variables and `LOG_MASS` at points far out of the posterior, over (line, step)."""
    findings: list[Finding] = field(default_factory=list)
    """What `warnings` and `notes` say, with the kind of each."""
    computation: Computation | None = None

    @property
    def failure(self) -> str:
        """Why the draws cannot be relied on; empty if they can."""
        return str(self.idata.attrs.get(FAILURE_ATTRIBUTE, ""))

    @property
    def data(self) -> LifeData:
        return only(self.lifetimes).data

    @property
    def values(self) -> Values:
        return self.values_of(only(self.lifetimes))

    @property
    def form(self) -> Family:
        return only(self.lifetimes).family

    @property
    def _fleet_and_warranty(self) -> tuple[LifeData, float]:
        return self.data, warranty_length(self.data)

    @property
    def _draws(self) -> tuple[Mapping[str, np.ndarray], str]:
        return {dim: np.asarray(self.idata["posterior"][dim]) for dim in ("chain", "draw")}, self.failure

    def _response(self, lifetime: FittedLifetime) -> Response:
        return response_of(lifetime.regression, self.source and self.source[0], lifetime.name)

    def life_at(self, lifetime: FittedLifetime, where: np.ndarray | Conditions, pick: Pick = np.asarray) -> Family:
        """The lifetime of some rows of the data, or under some conditions, over (draw, place) flattened."""

        def picked(array: np.ndarray) -> np.ndarray:
            return pick(array.reshape(array.shape[0] * array.shape[1], *array.shape[2:]))

        if lifetime.regression is not None and not isinstance(where, Conditions):
            where = Conditions(lifetime.data.columns, len(lifetime.data), {}).take(where)
        if isinstance(where, Conditions):
            draws = {str(name): picked(array.values) for name, array in self.idata["posterior"].data_vars.items()}
            arrays = self._response(lifetime).parameters(draws, where, self.seed)
        elif lifetime.parameters is not None:
            arrays = [picked(a)[:, where] if a.ndim > 2 else picked(a)[:, None] for a in lifetime.parameters]
        elif self.source is not None:
            density, x = self.source
            arrays = density.parameters_of_rows(density.observation(lifetime.name), picked(x), where)
        else:
            raise UsageError(_TOO_MANY_ROWS.format("Pass its idata and the model to lz.from_idata."))
        shape = len(arrays[0]), where.rows if isinstance(where, Conditions) else len(where)
        return lifetime.family.with_values(np.broadcast_to(array, shape).reshape(-1, 1) for array in arrays)

    def life_of_rows(self, lifetime: FittedLifetime, rows: np.ndarray, pick: Pick = np.asarray) -> Family:
        """As `life_at`, but against the clock's age, given what each row's unit has been through."""
        if not lifetime.has_memory:
            return self.life_at(lifetime, rows, pick)
        whole = lifetime.whole_histories(rows)
        life = on_the_clock(self.life_at(lifetime, whole, pick), lifetime.data.take(whole), lifetime.accumulates)
        cells = np.arange(numerics.size(life)).reshape(-1, len(whole))
        return numerics.take(life, cells[:, np.searchsorted(whole, rows)].ravel())

    def values_of(self, lifetime: FittedLifetime) -> Values:
        """The lifetime at each draw and, in a regression, for each row of the data."""
        rows, coords = np.arange(len(lifetime.data) if lifetime.differs_by_row else 1), self._draws[0]
        if lifetime.differs_by_row and np.prod([*map(len, coords.values()), len(rows)]) > LARGEST_ARRAY:
            raise UsageError(
                _TOO_MANY_ROWS.format("Name the conditions that you want with fit.at(...) or fit.under(...).")
            )
        coords = {**coords, "row": rows} if lifetime.differs_by_row else coords
        return self._values(lifetime, self.life_at(lifetime, rows), coords, lifetime.far_parameters)

    def values_at(self, lifetime: FittedLifetime, conditions: Conditions) -> Values:
        coords, far = self._draws[0], None
        if np.prod([*map(len, coords.values()), conditions.rows]) > LARGEST_ARRAY:
            raise UsageError(f"{conditions.rows:,} conditions are too many for every draw. Ask for fewer at a time.")
        life = self.life_at(lifetime, conditions)
        if self.far is not None:
            points = {str(name): array.values.reshape(-1, *array.shape[2:]) for name, array in self.far.items()}
            far = self._response(lifetime).parameters(points, conditions, None)
        return self._values(lifetime, life, {**coords, **conditions.coords}, far)

    def _values(
        self, lifetime: FittedLifetime, life: Family, coords: Mapping[str, np.ndarray], far: list[np.ndarray] | None
    ) -> Values:
        far_life, default_prior = None, self.idata["sample_stats"].get(DEFAULT_PRIOR)
        if far is not None and self.far is not None:
            far_life = lifetime.family.with_values(array.reshape(-1, 1) for array in far), self.far[LOG_MASS].values
        return Values(life, coords, self.failure, far_life, None if default_prior is None else np.ravel(default_prior))

    def at(self, conditions: GivenConditions = None, /, **named: Any) -> Decisions:
        """Curves and decisions under some conditions of a regression.

        Parameters
        ----------
        conditions
            A DataFrame with a row for each condition, or a dict.
        **named
            A value, or a list, for each column that the formulas use; for a model written by hand, for each of its
            `pm.Data`. A lot that is left out, or is not in the data, is a new lot.

        Examples
        --------
        >>> lz.hpd(fit.at(celsius=[40, 60]).quantile(0.1))
        """
        found = self.at_quietly(conditions, named)
        found.warnings += self._left_to_the_prior(found.values)
        warn(*found.warnings)
        return found

    def along(self, profile: Any, repeat: bool | float | None = None) -> Decisions:
        """Curves and decisions for a unit whose conditions change as it ages.

        Wear accumulates by Nelson's cumulative exposure, unless the fit's own exposure is "current".

        Parameters
        ----------
        profile
            A table or a file with a row for each step: its `start`, `stop` or `duration`, and its conditions. The
            last step goes on for ever, unless the profile repeats.
        repeat
            For a duty cycle, its length; or `True`, if the profile says when its last step ends.

        Examples
        --------
        >>> lz.hpd(fit.along({"start": [0, 500], "celsius": [40, 70]}).survival(800))
        >>> lz.hpd(fit.along({"duration": [16, 8], "celsius": [40, 70]}, repeat=True).quantile(0.1))
        """
        found = self.along_quietly(Mission.of(profile, repeat))
        found.warnings += self._left_to_the_prior(found.values)
        warn(*found.warnings)
        return found

    def along_quietly(self, mission: Mission) -> Decisions:
        response = self._response(lifetime := only(self.lifetimes))
        steps = mission.conditions(response)
        values = self.values_at(lifetime, steps).changed(
            lambda life: mission.followed(life, lifetime.regression, lifetime.data)
        )
        values = replace(values, coords=self._draws[0])
        found = Decisions(values, self.seed, None, warranty_length(lifetime.data), response.outside(steps))
        found.warnings = response.doubts(steps)
        return found

    def _left_to_the_prior(self, values: Values) -> list[str]:
        """Whether life under these conditions is the default prior's guess. Without failures, the fit has said so."""
        draws = values.default_prior
        if draws is None or not self.data.failures or numerics.size(values.life) > _MOST_CONDITIONS_JUDGED * len(draws):
            return []
        log_b10 = numerics.log_time_at(values.life, -np.log([[0.9]])).reshape(len(draws), -1)
        if not (is_decided := values.rests_on_default_prior(log_b10)).any():
            return []
        dims = {dim: labels for dim, labels in values.coords.items() if dim not in ("chain", "draw")}
        where = "".join(f" ({dim}: {listed(labels[is_decided])})" for dim, labels in dims.items())
        return [f"The default prior, more than the data, decides life under these conditions{where}. Give your own."]

    def at_quietly(self, conditions: GivenConditions, named: Mapping[str, Any]) -> Decisions:
        response = self._response(lifetime := only(self.lifetimes))
        parsed = response.parse(conditions, named)
        values, outside = self.values_at(lifetime, parsed), response.outside(parsed)
        found = Decisions(values, self.seed, None, warranty_length(lifetime.data), outside)
        found.warnings = response.doubts(parsed)
        return found

    def _lives_of(self, fleet: LifeData, rows: np.ndarray, is_own: bool) -> tuple[np.ndarray, Lives]:
        lifetime = only(self.lifetimes)
        if not lifetime.differs_by_row or (is_own and lifetime.regression is None):
            return rows * lifetime.differs_by_row, partial(self.life_at, lifetime)
        response = self._response(lifetime)
        try:
            table = response.parse(pd.DataFrame(fleet.columns, index=range(len(fleet))), {}).take(rows)
        except UsageError as error:
            raise UsageError(
                f"The fleet's columns must give its conditions, or else use fit.at(...). {error}"
            ) from None
        if not is_own:
            warn(*response.doubts(table))
        if lifetime.accumulates:
            check_histories(lifetime.family, fleet, True)
            return rows, partial(self.life_of_rows, replace(lifetime, data=fleet))
        codes = [pd.factorize(each)[0] for each in table.columns.values()]
        condition, member = distinct_rows(codes or [np.zeros(len(rows))])
        return condition, lambda chosen, pick: self.life_at(lifetime, table.take(member[chosen]), pick)

    def _systems(self, pick: Pick) -> Iterator[Systems]:
        lifetime = only(self.lifetimes)
        data, last = lifetime.data, np.flatnonzero(lifetime.data.rows("last"))
        condition, lives = self._lives_of(data, last, True)
        is_running = data.rows("in service")[last] & (data.lower[last] > 0)
        for life, some in sharing_a_life(condition, lambda chosen: lives(chosen, pick)):
            running = last[some[is_running[some]]]
            ages = data.lower[None, running]
            if isinstance(life, Repairable) and isinstance(aged := life.life, Aged):
                life, ages = life.with_life(aged.life), aged.age_at(ages)
            yield Systems(life, int(data.count[last[some]].sum()), np.log(ages), data.count[running])

    def _over_draws(self, values: np.ndarray, name: str, **coords: Any) -> xr.DataArray:
        return Values(self.form, *self._draws).labelled(values, name, coords)

    def under(self, life: Family | str) -> Decisions:
        """Curves and decisions for a family built from this fit's draws, or for one of several lifetimes.

        Parameters
        ----------
        life
            A family whose parameters are numbers or draws, or a lifetime's name.

        Examples
        --------
        >>> draws = fit.idata.posterior
        >>> fit.under(lz.Weibull(draws["shape"], np.exp(draws["a"] + draws["b"] * 25))).quantile(0.1)
        """
        if isinstance(life, Family):
            values = Values.of(life)
            warranty = min((warranty_length(each.data) for each in self.lifetimes.values()), default=np.inf)
            return Decisions(Values(values.life, values.coords, self.failure), self.seed, None, warranty)
        if life not in self.lifetimes:
            raise UsageError(f"There is no lifetime {life!r}. The model has {list(self.lifetimes)}.")
        chosen = self.lifetimes[life]
        return Decisions(self.values_of(chosen), self.seed, chosen.data, warranty_length(chosen.data))

    @exclusively()
    def summary(self, losses: AnyLoss | Sequence[AnyLoss] | None = None, prob: float = 0.95) -> Summary:
        """The data, priors, posterior, diagnostics and Bayes estimates, together.

        Parameters
        ----------
        losses
            Those of the Bayes estimates: squared error by default.
        prob
            The mass of the HPD intervals.

        Examples
        --------
        >>> fit.summary([lz.losses.Entropy(1)]).estimates
        """
        parameters, estimates, gaps = summarise(self.idata, losses, prob)
        facts: dict[str, str] = {}
        for name, lifetime in self.lifetimes.items():
            suffix = f" of {name}" if len(self.lifetimes) > 1 else ""
            facts[f"data{suffix}"] = str(lifetime.data)
            if lifetime.data.reading is not None:
                facts[f"columns{suffix}"] = " ".join(lifetime.data.reading.lines())
            facts[f"lifetime{suffix}"] = str(lifetime)
        sizes, statistics = self.idata["posterior"].sizes, self.idata["sample_stats"]
        facts["sampler"] = (
            f"{self.settings['method']}, {sizes['chain']} chains of {sizes['draw']} draws, seed {self.seed}"
        )
        if "diverging" in statistics:
            facts["sampler"] += f", {int(statistics['diverging'].sum())} divergences"
        warnings = list(dict.fromkeys(self.warnings + gaps))
        return Summary(facts, self.priors, parameters, estimates, warnings, prob, self.notes, losses is not None)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `lz.load` and plain ArviZ open.

        Parameters
        ----------
        path
            An earlier file there is replaced only once the new one is whole.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        about = {name: getattr(self, name) for name in ("warnings", "notes", "priors", "seed", "settings", "versions")}
        about |= {"modes": self.modes.to_dict("list"), "findings": list(map(astuple, self.findings))}
        about |= {"computation": self.computation and asdict(self.computation)}
        save_fit(path, self.idata, about, self.lifetimes, self.far)

    def answers(self, **questions: Any) -> Any:
        """The answers as the command line gives them, to print or to show in a notebook. `.record` has its JSON.

        Parameters
        ----------
        **questions
            The command line's, with underscores: `at` (a dict), `along` (a profile) and `repeat`, `life` (1 for B1),
            `survival`, `hazard`, `mcf` and `forecast` (each a time or a list), `shipments`, `cost`, `plan_age`,
            `plan_reliability`, `plan_confidence`, `plan_duration`, `plan_failures`, `replace` (two costs), `without`
            and `versus`. Also `mle=True`, `flexible=False`, `hpd=True`, `losses`, `prob` and `time_unit`, a label such
            as "hours".

        Examples
        --------
        >>> fit.answers(life=1, survival=1000, flexible=False)
        """
        # Reports lie above this layer, so the name is looked up only when it is wanted.
        return resolve_name("lifezoo.reports.display:answers_of")(self, **questions)

    def report(self, path: str | PathLike[str], **options: Any) -> None:
        """Write one self-contained HTML page, with the answers first.

        Parameters
        ----------
        path
            The file to write.
        **options
            `title`, and any of the questions of `answers`.

        Examples
        --------
        >>> fit.report("fit.html", title="Appliances", survival=1000, time_unit="cycles", flexible=False)
        """
        resolve_name("lifezoo.reports.page:write_report")(self, path, **options)

    def __getstate__(self) -> bytes:
        # A PyMC model needs cloudpickle.
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))

    @exclusively()
    def __repr__(self) -> str:
        return resolve_name("lifezoo.reports.display:fit_text")(self)

    @exclusively()
    def _repr_html_(self) -> str:
        return resolve_name("lifezoo.reports.display:fit_html")(self)
