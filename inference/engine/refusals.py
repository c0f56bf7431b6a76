"""The models that no method of lifezoo can take, each refused with its reason."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from ...data.errors import FitError, UsageError
from ...models.parameters.group_effects import MOST_EFFECTS
from .graph_values import evaluate

MOST_FREE_VALUES = MOST_EFFECTS + 1000
"""The most group effects, and room for the other parameters."""

_OWN_DRAWS = "or draw with pm.sample and pass the result to lz.from_idata"


def check_model(model: pm.Model) -> None:
    if not isinstance(model, pm.Model) and not hasattr(model, "free_RVs"):
        raise UsageError(f"Expected a pm.Model, such as lz.models.weibull(data), not {type(model).__name__}.")
    if not (model.observed_RVs or model.potentials):
        raise FitError("The model has no data. Add lz.observe(name, life, data) to it.")
    for rv in model.basic_RVs:
        if not isinstance(rv.type, pt.TensorType):
            raise FitError(f"{rv.name} comes from pymc.dims, which lifezoo cannot read. Use the plain pm classes.")
    for rv in (each for each in model.free_RVs if _has_misread_bounds(each, model.rvs_to_transforms[each])):
        raise FitError(
            f"The components of {rv.name}'s prior each have bounds of their own, which PyMC misreads when one "
            "distribution holds them all. Give them as a list: [pm.Uniform.dist(1, 2), pm.Uniform.dist(3, 4)]."
        )
    # A mixture's components are distributions too, so the inputs of the model's own are left to PyMC.
    expressions = [*model.deterministics, *model.potentials]
    if any(isinstance(source.type, RandomType) for source in ancestors(expressions, blockers=model.basic_RVs)):
        raise unnamed_variable()


def _has_misread_bounds(rv: Variable, transform: Any) -> bool:
    if not (isinstance(rv.owner.op, pm.Mixture) and isinstance(transform, IntervalTransform)):
        return False
    # Its inputs are a generator, the weights, and then the components.
    bounds = transform.args_fn(*rv.owner.inputs) if len(rv.owner.inputs) == 3 else ()
    return any(not all(pt.as_tensor(each).broadcastable[-1:]) for each in bounds if each is not None)


def unnamed_variable() -> FitError:
    return FitError(
        "The model uses a random variable that it does not name, such as a .dist() in a Deterministic or a "
        "prior, or a Minibatch. Name it as a variable of the model, or draw it afterwards."
    )


def check_continuous(model: pm.Model) -> None:
    """Refuses a prior that gives one value a probability of its own, since no search or sampler would land on it."""
    check_model(model)
    for rv in model.free_RVs:
        if not rv.dtype.startswith("float"):
            raise FitError(f"{rv.name} is discrete. Sum it out (lz.Mixture does), {_OWN_DRAWS}.")
        others = set(model.basic_RVs) - {rv}
        if any(_has_atom(source) for source in ancestors([rv], blockers=others) if source not in others):
            raise FitError(
                f"The prior of {rv.name} has an atom: it gives one value a probability of its own, as a discrete "
                "prior does, and no sampler here can land on it. For a bound, use pm.Truncated. To keep the atom, "
                "write pm.math.clip of a continuous variable."
            )


def check_size(sizes: dict[str, int]) -> None:
    """Refuses a model whose draws would take gigabytes, given the size of each free variable."""
    if (total := sum(sizes.values())) > MOST_FREE_VALUES:
        longest = max(sizes, key=sizes.__getitem__)
        raise FitError(
            f"The model has {total:,} free values ({sizes[longest]:,} in {longest}), and lz.fit takes at most "
            f"{MOST_FREE_VALUES:,}. Use fewer, {_OWN_DRAWS}."
        )


def _has_atom(variable: Variable) -> bool:
    if variable.owner is None:
        return False
    kind = type(variable.owner.op).__name__
    if kind == "CensoredRV":
        return any(np.isfinite(evaluate(bound, {})).any() for bound in variable.owner.inputs[1:3])
    return kind in ("DiracDeltaRV", "_HurdleRV")


def has_only_continuous_priors(model: pm.Model) -> bool:
    try:
        check_continuous(model)
    except FitError:
        return False
    return True
