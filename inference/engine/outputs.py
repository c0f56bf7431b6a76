"""The named outputs that inference needs of a model. Both routes assemble them here, from their own terms.

| Name | Value |
|---|---|
| "posterior", "prior", "likelihood" | totals; the first two include the transforms' Jacobians |
| "natural posterior" | the posterior without the Jacobians |
| "rest" | the posterior without the lifetimes |
| ("value", variable) | a free variable or a deterministic |
| ("location", variable) | the centre of its prior, where that depends on other variables |
| ("prior", variable), ("transformed prior", variable) | its log prior by element; the sum of that, with the Jacobian |
| ("observed", variable), ("potential", name) | other data's terms by element; a potential's sum |
| ("parameter", lifetime, index) | a parameter of the family |
| ("rows", lifetime, kind), ("sum", lifetime, kind) | a block's term for one unit of each row; their weighted sum |
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ...models.likelihood.blocks import Block, Blocks, block_log_likelihood, log_validity
from ...models.likelihood.effective_ages import accumulating
from .variables import ModelVariables, Observation

type Graph = dict[Hashable, Variable]

TOTALS = ("posterior", "natural posterior", "likelihood", "prior", "rest")


class LifetimeGraph(NamedTuple):
    inputs: Graph
    outputs: Graph
    terms: list[Variable]
    """They add up to its log-likelihood."""


def point_segments(variables: ModelVariables) -> tuple[Variable, list[Variable]]:
    """A symbolic point, and each free variable's segment of it."""
    x = pt.tensor(dtype="float64", shape=variables.start.shape)
    segments = []
    for span, shape in zip(variables.spans.values(), variables.shapes, strict=True):
        segments.append(x[span.start : span.stop].reshape(shape) if shape else x[span.start])
    return x, segments


def with_lifetimes_and_totals(
    terms: Graph,
    observations: Sequence[Observation],
    blocks: Mapping[str, Blocks],
    has_data: bool,
    build: Callable[[Observation, Blocks], LifetimeGraph],
) -> tuple[Graph, Graph]:
    """Returns the blocks as inputs, and every output. `terms` has the outputs of the variables and the potentials.

    Potentials count as prior if the model has observed variables, and otherwise as its likelihood.
    """

    def summed(group: str) -> list[Variable]:
        return [term.sum() for name, term in terms.items() if isinstance(name, tuple) and name[0] == group]

    inputs: Graph = {}
    outputs = dict(terms)
    lifetimes: list[Variable] = []
    for each in observations:
        own = build(each, blocks[each.name])
        inputs, outputs, lifetimes = inputs | own.inputs, outputs | own.outputs, lifetimes + own.terms
    prior_potentials, other_data = (summed("potential"), summed("observed")) if has_data else ([], summed("potential"))
    outputs["likelihood"] = _total(other_data + lifetimes)
    outputs["prior"] = _total(summed("transformed prior") + prior_potentials)
    outputs["rest"] = _total([outputs["prior"], *other_data])
    outputs["natural posterior"] = outputs["likelihood"] + _total(summed("prior") + prior_potentials)
    outputs["posterior"] = outputs["likelihood"] + outputs["prior"]
    return inputs, outputs


def lifetime_graph(observation: Observation, blocks: Blocks) -> LifetimeGraph:
    name, life = observation.name, observation.life
    inputs: Graph = {}
    outputs: Graph = {("parameter", name, index): value for index, value in enumerate(life.values())}
    validity = log_validity(life)
    terms, life = [validity], accumulating(life, observation.data) if observation.accumulates else life
    for kind, arrays in blocks.items():
        block = {field: pt.tensor(dtype=a.dtype.name, shape=(None,) * (a.ndim - 1)) for field, a in arrays.items()}
        inputs |= {(name, kind, field): variable for field, variable in block.items()}
        rows = block_log_likelihood(life, kind, block)
        # Adding to zeros keeps a term for each row where a family's formula has no time in it.
        outputs["rows", name, kind] = rows if rows.ndim else rows + pt.zeros_like(block["weight"])
        if is_padded(arrays):
            rows = pt.where(block["weight"] > 0, rows, 0.0)
        terms.append((block["weight"] * rows).sum())
        outputs["sum", name, kind] = terms[-1] + validity
    return LifetimeGraph(inputs, outputs, terms)


def is_padded(block: Block) -> bool:
    """Whether some data set has no row of this kind, and so has another's, which it may find impossible."""
    return bool(block["weight"].size and not block["weight"].any(axis=0).all())


def _total(terms: list[Variable]) -> Variable:
    if not terms:
        return pt.constant(np.float64(0))
    return pt.add(*terms) if len(terms) > 1 else terms[0]
