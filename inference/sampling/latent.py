"""Tell a model's parameters from its latent values, which are meant to follow their priors."""

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from ...models.parameters.workings import is_marked, stands_for
from ..engine.variables import ModelVariables

_MOST_CAUSES = 8


def latent_coordinates(variables: ModelVariables) -> np.ndarray:
    """Whether each coordinate is a group's or a unit's effect, or an imputed value."""
    model = variables.model
    graph = list(ancestors([*model.observed_RVs, *model.potentials], blockers=model.free_RVs))
    latent = [is_marked(rv, "latent") or (rv.ndim > 0 and _is_latent(rv, graph, variables)) for rv in model.free_RVs]
    return np.repeat(latent, [quantity.width for quantity in variables.free]).astype(bool)


def _is_latent(rv: Variable, graph: list[Variable], variables: ModelVariables) -> bool:
    model = variables.model
    free = set(model.free_RVs)
    if stands_for(rv):
        return False
    hyperparameters = (free & set(ancestors(rv.owner.inputs, blockers=free))) - set(graph)
    if hyperparameters or rv.name.endswith("_unobserved"):
        return True
    is_real = model.rvs_to_transforms[rv] is None or "sum" in model.rvs_to_transforms[rv].name
    size = variables.known[rv].size
    # A few causes may happen to be as many as the rows.
    if (is_real or size > _MOST_CAUSES) and size in {len(each.data) for each in variables.observations}:
        return True
    for node in (each.owner for each in graph if each.owner and each not in free):
        sources = [free & set(ancestors([source], blockers=free)) for source in node.inputs]
        kind = type(getattr(node.op, "scalar_op", getattr(node.op, "core_op", node.op))).__name__
        if kind.endswith("IncSubtensor") and sources[1] == {rv} and not sources[0]:
            return True
        # Scaled by a standard deviation, as in a non-centred hierarchy.
        if is_real and kind in ("Mul", "Dot") and {rv} in sources and any(each and rv not in each for each in sources):
            return True
        if is_real and kind == "AdvancedSubtensor" and sources[0] == {rv} and not variables.known[rv].any():
            return True
    return False
