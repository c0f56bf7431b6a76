"""Models as users write them by hand. Each function fills the model on the context stack."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py
from pytensor.conditional.op import ifelse
from pytensor.tensor.elemwise import Elemwise

import lifezoo as lz

_rng = np.random.default_rng(0)
LOT, X = np.arange(100) // 20, _rng.normal(size=(100, 3))
_lives = np.exp(0.3 * X[:, 0] + _rng.normal(0, 0.4, 5)[LOT]) * _rng.weibull(2, 100)
DATA = lz.LifeData.right_censored(np.minimum(_lives, 1.5), _lives < 1.5)
LABELLED = lz.LifeData(DATA.lower, DATA.upper, cause=np.where(DATA.failed, _rng.choice(["a", "b"], 100), None))
DOSE, HIT = np.r_[_rng.normal(size=20), 30.0], np.r_[_rng.random(20) < 0.5, True]
HIT[:20] = _rng.random(20) < 1 / (1 + np.exp(-1.5 * DOSE[:20]))
transforms = pm.distributions.transforms


def weibull(scale, shape=None):
    lz.observe("life", lz.Weibull(pm.LogNormal("shape", 0.5, 0.5) if shape is None else shape, scale), DATA)


def log_linear(effect):
    weibull(pt.exp(pm.Normal("a", 0, 2) + effect))


class Scaled(ps.UnaryScalarOp):
    """Equal to every other of its class, whatever its factor."""

    def __init__(self, factor):
        self.factor = factor

    def resolve_dtypes(self, dtypes):
        return ("float64",), ("float64",)

    def impl(self, x):
        return self.factor * x

    def pullback(self, inputs, outputs, cotangents):
        return [self.factor * cotangents[0]]


@wrap_py([pt.dscalar], [pt.dscalar])
def without_gradient(x):
    return np.asarray(2.0 * x)


def correlated_lots():
    chol = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.Exponential.dist(2, shape=2))[0]
    effects = (chol @ pm.Normal("z", shape=(2, 5))).T[LOT]
    weibull(pt.exp(pm.Normal("a", 0, 2) + effects[:, 0]), pt.exp(pm.Normal("b", 0.5, 0.5) + effects[:, 1]))


def truncated_hierarchy():
    weibull(pm.TruncatedNormal("scale", pm.Normal("mu", 1, 1), pm.LogNormal("sd", -1, 0.5), lower=0, shape=3)[LOT % 3])


def one_minus_sigmoid():
    p = pm.math.sigmoid(pm.Normal("b", 0, 2) * DOSE)
    pm.Potential("hits", HIT * pt.log(p) + (1 - HIT) * pt.log(1 - p))


def in_a_submodel():
    scale = pm.LogNormal("scale")
    with pm.Model("pump"):
        weibull(scale)


def no_support_point():
    weibull(pm.CustomDist("scale", logp=lambda x: -x, default_transform=transforms.log, initval=1.0))


def closing_over_data():
    power = pm.Data("power", 2.0)

    class Powered(lz.Family):
        scale: float

        def log_hazard(self, log_t):
            return pt.log(power) + power * (log_t - pt.log(self.scale)) - log_t

        def log_survival(self, log_t):
            return -pt.exp(power * (log_t - pt.log(self.scale)))

    lz.observe("life", Powered(pm.LogNormal("scale")), DATA)


def scanned():
    step = pm.Normal("step", 0, 0.2)
    path = pytensor.scan(
        lambda x, s: 0.8 * x + s, outputs_info=[pt.zeros(())], non_sequences=[step], n_steps=5, return_updates=False
    )
    log_linear(path[LOT])


def two_lifetimes():
    weibull(scale := pm.LogNormal("scale"))
    lz.observe("other", lz.Exponential(2 * scale), lz.LifeData([1, 0, 2], [1, 3, np.inf]))


def with_dims():
    model = pm.modelcontext(None)
    model.add_coords({"lot": list("ABCDE"), "unit": range(100)})
    lot = pm.Data("lot_index", LOT, dims="unit")
    weibull(pm.Deterministic("scale", pt.exp(pm.Normal("u", dims="lot")[lot]), dims="unit"))


def risks(**causes):
    lz.observe("life", lz.CompetingRisks(**causes), LABELLED)


def scale_prior(make):
    return lambda: weibull(make("scale"))


def horseshoe():
    log_linear(X @ (pm.HalfCauchy("tau", 0.3) * pm.HalfCauchy("local", 1, shape=3) * pm.Normal("z", shape=3)))


CORPUS = {
    "half normal": scale_prior(lambda n: pm.HalfNormal(n, 2)),
    "half cauchy": scale_prior(lambda n: pm.HalfCauchy(n, 1)),
    "half student": scale_prior(lambda n: pm.HalfStudentT(n, 3, 2)),
    "inverse gamma": scale_prior(lambda n: pm.InverseGamma(n, 3, 2)),
    "gamma by mean": scale_prior(lambda n: pm.Gamma(n, mu=1, sigma=0.5)),
    "weibull": scale_prior(lambda n: pm.Weibull(n, 2, 1)),
    "wald": scale_prior(lambda n: pm.Wald(n, 1, 2)),
    "pareto": scale_prior(lambda n: pm.Pareto(n, 2, 0.3)),
    "triangular": scale_prior(lambda n: pm.Triangular(n, 0.2, 4, 1)),
    "kumaraswamy": scale_prior(lambda n: 3 * pm.Kumaraswamy(n, 2, 2)),
    "logit normal": scale_prior(lambda n: 3 * pm.LogitNormal(n, 0, 1)),
    "truncated normal": scale_prior(lambda n: pm.TruncatedNormal(n, 1, 1, lower=0.1, upper=5)),
    "truncated gamma": scale_prior(lambda n: pm.Truncated(n, pm.Gamma.dist(2, 1), lower=0.3)),
    "mixture": scale_prior(lambda n: pm.Mixture(n, [0.3, 0.7], [pm.Gamma.dist(2, 1), pm.LogNormal.dist()])),
    "interpolated": scale_prior(lambda n: pm.Interpolated(n, np.linspace(0.1, 4, 9), np.r_[1:6, 4:0:-1] * 1.0)),
    "built from a dist": scale_prior(
        lambda n: pm.CustomDist(
            n, dist=lambda size: pt.exp(pm.Normal.dist(size=size)), default_transform=transforms.log
        )
    ),
    "flat": scale_prior(lambda n: pt.exp(pm.Flat(n))),
    "student": scale_prior(lambda n: pt.exp(pm.StudentT(n, nu=pm.Gamma("nu", 4, 1), mu=0, sigma=1))),
    "skew normal": scale_prior(lambda n: pt.exp(pm.SkewNormal(n, alpha=2))),
    "gumbel": scale_prior(lambda n: pt.exp(pm.Gumbel(n, 0, 1))),
    "softplus": scale_prior(lambda n: pt.softplus(pm.Logistic(n))),
    "log of one plus exp": scale_prior(lambda n: pt.log(1 + pt.exp(pm.Normal(n, 1, 2)))),
    "clipped": scale_prior(lambda n: pt.clip(pm.Normal(n, 1, 1), 0.2, 5)),
    "probit": scale_prior(lambda n: 3 * pm.math.invprobit(pm.Normal(n))),
    "no transform": scale_prior(lambda n: pm.Gamma(n, 40, 10, default_transform=None)),
    "ifelse": scale_prior(lambda n: ifelse((x := pm.Normal(n)) > 0, 1 + x, pt.exp(x))),
    "polygamma": scale_prior(lambda n: pt.polygamma(1, pm.Gamma(n, 6, 4))),
    "digamma": scale_prior(lambda n: pt.exp(pt.digamma(pm.Gamma(n, 6, 4)))),
    "own operation": scale_prior(lambda n: Elemwise(Scaled(2.0))(pm.LogNormal(n))),
    "mean life": lambda: weibull(pm.LogNormal("mean") / pt.gamma(1 + 1 / (k := pm.LogNormal("shape"))), k),
    "b10": lambda: weibull(pm.LogNormal("b10") / (-np.log(0.9)) ** (1 / (k := pm.LogNormal("shape"))), k),
    "no support point": no_support_point,
    "matrix product": lambda: log_linear(X @ pm.Normal("b", shape=3)),
    "transposed product": lambda: log_linear(pm.Laplace("b", 0, 1, shape=3) @ X.T),
    "summed product": lambda: log_linear((X * pm.Normal("b", shape=3)).sum(axis=1)),
    "data": lambda: log_linear(pm.Data("x", X[:, 0]) * pm.Normal("b")),
    "power law": lambda: weibull(pm.LogNormal("c") * np.exp(X[:, 0]) ** pm.Normal("n")),
    "change point": lambda: log_linear(pm.Normal("b") * pt.maximum(X[:, 0] - pm.Normal("knot"), 0)),
    "horseshoe": horseshoe,
    "centred lots": lambda: log_linear(pm.Normal("u", 0, pm.LogNormal("sd", -1, 0.5), shape=5)[LOT]),
    "non-centred lots": lambda: log_linear((pm.HalfNormal("sd") * pm.Normal("z", shape=5))[LOT]),
    "crossed": lambda: log_linear(pm.Normal("cell", 0, 0.5, shape=(5, 2))[LOT, np.arange(100) % 2]),
    "negative indices": lambda: log_linear(pm.Normal("u", 0, 0.5, shape=5)[LOT - 5]),
    "zero sum": lambda: log_linear(pm.ZeroSumNormal("u", 0.5, shape=5)[LOT]),
    "random walk": lambda: log_linear(pm.GaussianRandomWalk("u", 0, 0.3, init_dist=pm.Normal.dist(), shape=5)[LOT]),
    "running sum": lambda: log_linear(pt.cumsum(pm.Normal("steps", 0, 0.3, shape=5))[LOT]),
    "ordered": lambda: log_linear(pm.Normal("u", shape=5, transform=transforms.ordered, initval=np.arange(5) / 9)[LOT]),
    "baseline": lambda: log_linear(pt.concatenate([[0.0], pm.Normal("u", shape=4)])[LOT]),
    "set values": lambda: log_linear(pt.zeros(5)[1:3].set(pm.Normal("u", shape=2))[LOT]),
    "gamma frailty": lambda: weibull(
        pm.LogNormal("scale") / pm.Gamma("w", (a := pm.Gamma("a", 9, 1)), a, shape=5)[LOT]
    ),
    "multivariate": lambda: weibull(*pt.exp(pm.MvNormal("logs", [0, 0.5], [[1, 0.3], [0.3, 0.5]]))),
    "correlated lots": correlated_lots,
    "truncated hierarchy": truncated_hierarchy,
    "scan": scanned,
    "dims": with_dims,
    "submodel": in_a_submodel,
    "closing over data": closing_over_data,
    "two lifetimes": two_lifetimes,
    "risks": lambda: risks(a=lz.Exponential(pm.LogNormal("s")), b=lz.LogNormal(pm.Normal("mu"), pm.HalfNormal("sd"))),
    "simplex": lambda: lz.observe(
        "life",
        lz.Mixture(
            pm.Dirichlet("w", [3, 2, 1]), **{k: lz.Weibull(2, s) for k, s in zip("abc", [0.5, 1, 2], strict=True)}
        ),
        DATA,
    ),
    "cure": lambda: lz.observe(
        "life",
        lz.LimitedFailure(pm.math.sigmoid(pm.Normal("c", 2) + X[:, 1]), lz.LogLogistic(3, pm.LogNormal("s"))),
        DATA,
    ),
    "one minus sigmoid": one_minus_sigmoid,
    "pymc's censoring": lambda: pm.Censored(
        "t", pm.Weibull.dist(pm.LogNormal("k"), pm.LogNormal("s")), None, 1.5, observed=DATA.time
    ),
    "counts too": lambda: (weibull(s := pm.LogNormal("scale")), pm.Poisson("n", 5 / s, observed=[4, 7])),
    "pass or fail too": lambda: (
        weibull(s := pm.LogNormal("scale")),
        pm.Binomial("k", 20, 1 - pt.exp(-1 / s), observed=12),
    ),
    "penalty": lambda: (weibull(s := pm.LogNormal("scale")), pm.Potential("p", -((s - 1) ** 2))),
}


def build(name):
    with pm.Model() as model:
        CORPUS[name]()
    return model
