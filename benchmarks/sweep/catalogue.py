"""The models of the sweep: each one's parameters, the range of their true values, and its law for the oracle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from . import laws
from .laws import Array, Law, Number

Values = Mapping[str, Number]
"""By the label that lifezoo reports."""
Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Parameter:
    """The truth lies between `low` and `high`, in units of time where the role has them.

    One that is `latent` is neither given to lifezoo nor searched by the oracle, which reads it from the fit's draws.
    """

    label: str
    role: str
    low: float
    high: float
    fixed: bool = False
    latent: bool = False

    @property
    def name(self) -> str:
        return self.label.partition("[")[0]

    @property
    def is_term(self) -> bool:
        return self.name.endswith("_coef")


@dataclass(frozen=True)
class Model:
    """`zoo` names a function of `lz.models`, or else `product` writes the model by hand.

    `parts` is "series", "mixture" or "groups" for a model with `labels`. A rate is that of t^(`rate_sign` shape).
    `twins` are two like causes that unlabelled data cannot tell apart. `formula` is (parameter, text).
    `family` is that on whose quantile the scale's default prior is stated, if on any.
    `history` is "steps" if a unit's stress changes, and "repairs" if it goes on after a failure.
    """

    name: str
    parameters: list[Parameter]
    law: Callable[[Values, Columns], Law]
    zoo: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    parts: str = ""
    rate_sign: int = 1
    twins: bool = False
    formula: tuple[str, str] | None = None
    feature: str = ""
    documented_defaults: bool = True
    family: str = ""
    history: str = ""

    @property
    def free(self) -> list[Parameter]:
        return [each for each in self.parameters if not (each.fixed or each.latent)]

    @property
    def has_a_maximum(self) -> bool:
        """Lots' effects and bends mean nothing without their priors."""
        return self.feature not in ("hierarchy", "flexible")


def _scale(label: str = "scale", low: float = 0.7, high: float = 1.4) -> Parameter:
    return Parameter(label, "scale", low, high)


def _shape(label: str = "shape", low: float = 0.6, high: float = 4.0, fixed: bool = False) -> Parameter:
    return Parameter(label, "shape", low, high, fixed)


def _mu(label: str = "mu") -> Parameter:
    return Parameter(label, "mu", -0.3, 0.3)


def _sigma(label: str = "sigma") -> Parameter:
    return Parameter(label, "sigma", 0.3, 1.5)


def _fraction(label: str) -> Parameter:
    return Parameter(label, "fraction", 0.25, 0.75)


def _family(
    zoo: str, law: Callable[..., Law], *parameters: Parameter, feature: str = "", like: str | None = None
) -> Model:
    model = Model(zoo, list(parameters), lambda v, _: law(**v), zoo, feature=feature, documented_defaults=not feature)
    return replace(model, family=zoo if like is None else like)


def _with_accidents(cause: str, low: float, high: float) -> Model:
    return Model(
        f"{cause}_and_accidents",
        [_scale("accident_scale", 1, 4), _scale(), Parameter("shape", f"{cause} shape", low, high)],
        lambda v, _: laws.Series([laws.exponential(v["accident_scale"]), laws.Weibull(v["shape"], v["scale"])]),
        f"{cause}_and_accidents",
        labels=("accident", cause),
        parts="series",
        family="weibull",
    )


def _rates(labels: str, fixed_shape: bool) -> list[Parameter]:
    rates = [Parameter(f"rate[{label}]", "rate", 0.3, 2.0) for label in labels]
    return [_shape(low=0.7, high=2.5, fixed=fixed_shape), *rates]


def _from_rate(shape: Number, rate: Number) -> Law:
    return laws.Weibull(shape, rate ** (-1 / shape))


def _risks(family: str, labels: str, law: Callable[..., Law], parameters: list[Parameter], twins: bool) -> Model:
    names = dict.fromkeys(each.name for each in parameters)
    return Model(
        f"competing_{family}",
        parameters,
        lambda v, _: laws.Series([law(**{name: v[f"{name}[{label}]"] for name in names}) for label in labels]),
        "competing_risks",
        {"family": family, "causes": list(labels)},
        tuple(labels),
        "series",
        twins=twins,
        family=family,
    )


def _linear(name: str, v: Values, columns: Columns) -> Array:
    slope, contrast = v[f"{name}_coef[x]"], v[f"{name}_coef[supplier[B]]"]
    return v[f"{name}_coef[Intercept]"] + slope * columns["x"] + contrast * (columns["supplier"] == "B")


def _formula(zoo: str, name: str, law: Callable[[Array, Values], Law], other: Parameter, lots: bool = False) -> Model:
    """`law` takes the linear predictor. In a hierarchy, the values hold each row's "effect"."""
    intercept = _mu(f"{name}_coef[Intercept]")
    if lots:
        return Model(
            f"{zoo}_hierarchy",
            [intercept, Parameter(f"{name}_lot_sd", "sd", 0.15, 0.8), other],
            lambda v, _: law(v[intercept.label] + v["effect"], v),
            zoo,
            formula=(name, "~ 1 + (1 | lot)"),
            feature="hierarchy",
        )
    terms = [Parameter(f"{name}_coef[x]", "real", -0.5, 0.3), Parameter(f"{name}_coef[supplier[B]]", "real", -0.6, 0.6)]
    return Model(
        f"{zoo}_regression",
        [intercept, *terms, other],
        lambda v, columns: law(_linear(name, v, columns), v),
        zoo,
        formula=(name, "~ x + supplier"),
        feature="regression",
    )


def _weibull_at(linear: Array, v: Values) -> Law:
    return laws.Weibull(v["shape"], np.exp(linear))


def _lognormal_at(linear: Array, v: Values) -> Law:
    return laws.LogNormal(linear, v["sigma"])


def _limited_weibull(fraction: Number, shape: Number, scale: Number) -> Law:
    return laws.LimitedFailure(fraction, laws.Weibull(shape, scale))


_ALL = [
    _family("exponential", laws.exponential, _scale()),
    _family("weibull", laws.Weibull, _shape(), _scale()),
    _family("inverse_weibull", laws.InverseWeibull, _shape(), _scale()),
    _family("lognormal", laws.LogNormal, _mu(), _sigma()),
    _family("loglogistic", laws.LogLogistic, _shape(low=1, high=5), _scale()),
    _family("gamma", laws.Gamma, _shape(high=6), _scale()),
    _family("bathtub_mixture", laws.Bathtub, _scale(), _fraction("weight"), like="exponential"),
    _with_accidents("ageing", 1.8, 5),
    _with_accidents("infancy", 0.35, 0.8),
    Model(
        "inverse_weibull_mixture",
        [*_rates("12", fixed_shape=True), _fraction("weight")],
        lambda v, _: laws.Mixture(
            v["weight"], *(laws.InverseWeibull(v["shape"], v[f"rate[{k}]"] ** (1 / v["shape"])) for k in "12")
        ),
        "inverse_weibull_mixture",
        labels=("1", "2"),
        parts="mixture",
        rate_sign=-1,
    ),
    Model(
        "grouped_weibull_risks",
        _rates("AB", fixed_shape=False),
        lambda v, _: laws.Series([_from_rate(v["shape"], v[f"rate[{k}]"]) for k in "AB"]),
        "grouped_weibull_risks",
        labels=("A", "B"),
        parts="series",
        documented_defaults=False,
    ),
    Model(
        "grouped_weibull_separate",
        _rates("AB", fixed_shape=True),
        lambda v, columns: _from_rate(v["shape"], np.where(columns["group"] == "A", v["rate[A]"], v["rate[B]"])),
        "grouped_weibull_risks",
        {"design": "separate"},
        ("A", "B"),
        "groups",
    ),
    Model(
        "weibull_mixture",
        [
            *(_shape("shape[0]", 0.7, 1.5, fixed=True), _shape("shape[1]", 2.5, 5, fixed=True)),
            *(_scale("scale[0]", 0.1, 0.6), _scale("scale[1]", 1, 2), _fraction("weight")),
        ],
        lambda v, _: laws.Mixture(v["weight"], *(laws.Weibull(v[f"shape[{k}]"], v[f"scale[{k}]"]) for k in "01")),
        "weibull_mixture",
        labels=("0", "1"),
        parts="mixture",
    ),
    _risks(
        "weibull",
        "AB",
        laws.Weibull,
        [_shape("shape[A]", 0.6, 1.2), _shape("shape[B]", 2.5, 5), _scale("scale[A]", 1.2, 3), _scale("scale[B]")],
        twins=True,
    ),
    _risks("exponential", "ABC", laws.exponential, [_scale(f"scale[{k}]", 1, 5) for k in "ABC"], twins=False),
    Model(
        "Mixture",
        [_fraction("weight"), _mu(), _sigma(), _shape(low=3, high=8, fixed=True), _scale()],
        lambda v, _: laws.Mixture(
            v["weight"], laws.LogNormal(v["mu"], v["sigma"]), laws.LogLogistic(v["shape"], v["scale"])
        ),
        labels=("A", "B"),
        parts="mixture",
    ),
    Model(
        "CompetingRisks",
        [_mu(), _sigma(), _shape(low=1.5), _scale()],
        lambda v, _: laws.Series([laws.LogNormal(v["mu"], v["sigma"]), laws.InverseWeibull(v["shape"], v["scale"])]),
        labels=("A", "B"),
        parts="series",
    ),
    Model("LimitedFailure", [_fraction("fraction"), _shape(), _scale()], lambda v, _: _limited_weibull(**v)),
    Model(
        "nested",
        [_fraction("fraction"), _scale("early_scale", 0.1, 0.4), _shape(low=2, high=5), _scale()],
        lambda v, _: laws.Series(
            [_limited_weibull(v["fraction"], 1.0, v["early_scale"]), laws.LogLogistic(v["shape"], v["scale"])]
        ),
        labels=("A", "B"),
        parts="series",
    ),
    _family(
        "threshold_weibull",
        lambda threshold, shape, scale: laws.Threshold(threshold, laws.Weibull(shape, scale)),
        *(Parameter("threshold", "threshold", 0.3, 2), _shape(low=1.2), _scale()),
        feature="families",
        like="weibull",
    ),
    _family(
        "generalized_gamma",
        laws.GeneralizedGamma,
        _mu(),
        _sigma(),
        Parameter("q", "real", -1, 1.5),
        feature="families",
        like="lognormal",
    ),
    _family("gompertz", laws.Gompertz, Parameter("shape", "level", 0.01, 0.6), _scale(), feature="families"),
    _family("birnbaum_saunders", laws.BirnbaumSaunders, _sigma("shape"), _scale(), feature="families"),
    _family(
        "limited_failure", _limited_weibull, _fraction("fraction"), _shape(), _scale(), feature="families", like=""
    ),
    _formula("weibull", "scale", _weibull_at, _shape()),
    _formula("lognormal", "mu", _lognormal_at, _sigma()),
    _formula("loglogistic", "scale", lambda linear, v: laws.LogLogistic(v["shape"], np.exp(linear)), _shape(low=1)),
    _formula("weibull", "scale", _weibull_at, _shape(low=1), lots=True),
    _formula("lognormal", "mu", _lognormal_at, _sigma(), lots=True),
    Model(
        "weibull_warranty",
        [_shape(low=0.7, high=2.5), _scale(low=12, high=60)],
        lambda v, _: laws.Weibull(**v),
        "weibull",
        feature="warranty",
        family="weibull",
    ),
]
MODELS = {model.name: model for model in _ALL}


def _bending(cause: str = "") -> list[Parameter]:
    own, lead = (f"[{cause}]", f"{'AB'.index(cause)},") if cause else ("", "")
    bends = [Parameter(f"bends[{lead}{k}]", "real", -0.3, 0.3, latent=True) for k in range(len(laws.KNOTS) - 1)]
    anchor = Parameter(f"anchor{own}", "real", -1.5, -0.5, latent=True)
    return [_shape(f"shape{own}", 0.8), Parameter(f"bend_sd{own}", "bend sd", 0.2, 0.4), anchor, *bends]


def _bent(v: Values, scale: Number, cause: str = "") -> Law:
    shape, _, anchor, *bends = (v[each.label] for each in _bending(cause))
    if (held := v.get(f"held knots {cause}")) is not None:
        # The spline meets the Weibull at the failures' typical age, and its knots are spaced by their spread.
        age, steepness, weight = held.T[..., None]
        spacing, anchor = shape ** (1 - weight) * steepness**weight, shape * np.log(age / scale)
        return laws.Flexible(
            spacing, age * np.exp(-anchor / spacing), anchor, [b + np.log(shape / spacing) for b in bends]
        )
    return laws.Flexible(shape, scale, anchor, bends)


_flexible = partial(Model, feature="flexible", documented_defaults=False, family="weibull")
_REGRESSION = MODELS["weibull_regression"]
_TERMS = [each for each in _REGRESSION.parameters if each.is_term]
FLEXIBLE = {
    model.name: model
    for model in [
        _flexible("flexible", [*_bending(), _scale()], lambda v, _: _bent(v, v["scale"]), "flexible"),
        _flexible(
            "flexible_regression",
            [*_bending(), *_TERMS],
            lambda v, columns: _bent(v, np.exp(_linear("scale", v, columns))),
            "flexible",
            formula=_REGRESSION.formula,
        ),
        _flexible(
            "competing_flexible",
            [*_bending("A"), *_bending("B"), _scale("scale[A]"), _scale("scale[B]")],
            lambda v, _: laws.Series([_bent(v, v[f"scale[{cause}]"], cause) for cause in "AB"]),
            "competing_risks",
            {"family": "flexible"},
            ("A", "B"),
            "series",
        ),
    ]
}
"""Apart from MODELS, which the generator crosses with every prior, since the oracle cannot sample so many bends."""


STEP_STARTS = np.array([0.0, 0.12, 0.2, 0.35, 0.45, 0.7])
"""As multiples of the column "step unit"."""
PROFILES = np.array([[0.0, 0.5, 1, 2, 3, 4], [3, 2.5, 2, 1, 0.5, 0], [0, 3, 0, 3, 0, 3], [1.5] * 6])
"""The x of each step, for each value of the column "profile"."""


def _stepped(standard: Law, name: str, v: Values, columns: Columns, cause: str = "") -> Law:
    """With a column "x", the stress is constant. A unit stays in the step in which it was last "seen"."""
    starts, levels = [0.0], [columns.get("x")]
    if "profile" in columns:
        starts = [start * columns["step unit"] for start in STEP_STARTS]
        reached = np.sum([start < columns.get("seen", np.inf) for start in starts[1:]], axis=0)
        levels = [PROFILES[columns["profile"], np.minimum(step, reached)] for step in range(len(starts))]
    terms = {label.replace(f"[{cause}, ", "["): value for label, value in v.items()}
    scales = [np.exp(_linear(name, terms, {**columns, "x": x})) for x in levels]
    return laws.Stepped(standard, starts, scales, np.asarray(columns.get("period", np.inf)).item())


def _step_terms(name: str, cause: str = "") -> list[Parameter]:
    lead = f"{name}_coef[{cause}, " if cause else f"{name}_coef["
    slope, contrast = Parameter(f"{lead}x]", "real", -0.7, -0.3), Parameter(f"{lead}supplier[B]]", "real", -0.4, 0.4)
    return [_mu(f"{lead}Intercept]"), slope, contrast]


def _under_steps(zoo: str, standard: Callable[[Values], Law], *others: Parameter, name: str = "scale") -> Model:
    return Model(
        f"{zoo}_steps",
        [*_step_terms(name), *others],
        lambda v, columns: _stepped(standard(v), name, v, columns),
        zoo,
        formula=(name, "~ x + supplier"),
        feature="regression",
        documented_defaults=False,
        history="steps",
    )


def _repaired(name: str, restoration: float | str) -> Model:
    """Kijima's first model on one of MODELS. `restoration` is a number, or "fixed" or "free" somewhere between."""
    first, is_given = MODELS[name], not isinstance(restoration, str)

    def law(v: Values, columns: Columns) -> Law:
        life = first.law({label: value for label, value in v.items() if label != "restoration"}, columns)
        if "last repair" not in columns:
            return life
        return laws.Threshold(v.get("restoration", restoration) * columns["last repair"], life)

    # Only ageing shows a restoration, and a steep rate under minimal repair would give thousands of repairs.
    own = [replace(each, low=1.5, high=2.5) if each.role == "shape" else each for each in first.parameters]
    own = [replace(each, high=0.4) if each.role == "sd" else each for each in own]
    return replace(
        first,
        name=f"{name}_repairs_{restoration}",
        parameters=own + [replace(_fraction("restoration"), fixed=restoration == "fixed")] * (not is_given),
        law=law,
        zoo="repairable",
        options={"family": first.zoo.removesuffix("_mixture")} | ({"restoration": restoration} if is_given else {}),
        documented_defaults=False,
        history="repairs",
    )


HISTORIES = {
    model.name: model
    for model in [
        _under_steps("weibull", lambda v: laws.Weibull(v["shape"], 1.0), _shape()),
        _under_steps("lognormal", lambda v: laws.LogNormal(0.0, v["sigma"]), _sigma(), name="mu"),
        _under_steps("exponential", lambda _: laws.exponential(1.0)),
        _under_steps("loglogistic", lambda v: laws.LogLogistic(v["shape"], 1.0), _shape(low=1)),
        _under_steps("inverse_weibull", lambda v: laws.InverseWeibull(v["shape"], 1.0), _shape(low=1)),
        _under_steps("birnbaum_saunders", lambda v: laws.BirnbaumSaunders(v["shape"], 1.0), _sigma("shape")),
        _under_steps("gamma", lambda v: laws.Gamma(v["shape"], 1.0), _shape(high=2)),
        Model(
            "competing_weibull_steps",
            [
                _shape("shape[A]", 0.8, 1.5),
                _shape("shape[B]", 2, 4),
                *(t for k in "AB" for t in _step_terms("scale", k)),
            ],
            lambda v, columns: laws.SeriesByRow(
                [_stepped(laws.Weibull(v[f"shape[{k}]"], 1.0), "scale", v, columns, k) for k in "AB"]
            ),
            "competing_risks",
            {"causes": ["A", "B"]},
            ("A", "B"),
            "series",
            formula=_REGRESSION.formula,
            feature="regression",
            history="steps",
        ),
        *(_repaired(name, each) for name in ("weibull", "weibull_regression") for each in (0, 1, "fixed", "free")),
        *(_repaired(name, 0) for name in ("exponential", "gompertz", "bathtub_mixture", "weibull_hierarchy")),
        *(_repaired("lognormal", 1), _repaired("loglogistic", "fixed")),
    ]
}
"""Apart from MODELS, so that the generated problems keep their numbers."""


def _source(name: str, law: Callable[[Number], Law]) -> Model:
    """The labels are for a law of two parts, and are never recorded."""
    return Model(name, [_scale()], lambda v, _: law(v["scale"]), labels=("A", "B"))


SOURCES = {
    model.name: model
    for model in [
        _source("falling hazard", lambda scale: laws.Weibull(0.4, scale)),
        _source("two populations", lambda s: laws.Mixture(0.6, laws.Weibull(3.0, s / 8), laws.Weibull(6.0, s))),
        _source("bathtub", lambda scale: laws.Series([laws.Weibull(0.4, 4 * scale), laws.Weibull(8.0, scale)])),
        _source("nearly Weibull", lambda scale: laws.Gamma(1.5, scale)),
        Model(
            "curved stress",
            [_mu()],
            lambda v, columns: laws.Weibull(3.0, np.exp(v["mu"] + 6 / (1 + columns["x"]))),
            formula=_REGRESSION.formula,
        ),
    ]
}
"""Laws that only make data, for a wrong model to be fitted to."""
