"""A model as a template and the numbers that go in its slots."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...data.lifedata import LifeData
from ...models.likelihood.blocks import Blocks
from ...models.parameters.defaults import TIME_SCALE, typical_time
from .routes import choose_template
from .template import Template
from .variables import ModelVariables


@dataclass(frozen=True, eq=False)
class ModelGraph:
    variables: ModelVariables
    template: Template
    numbers: dict[Hashable, np.ndarray]
    """Every input but the point and the rows, with a last axis over the data sets."""
    fallback: str
    """Why the template is not the fast route's, if it is not."""

    @classmethod
    def of(
        cls, variables: ModelVariables, blocks: Mapping[str, Blocks], datasets: Sequence[LifeData] | None, fallback: str
    ) -> "ModelGraph":
        template, slots, fallback = choose_template(variables, blocks, fallback)
        numbers = {name: value[..., None] for name, value in slots.items()}
        if (variable := variables.model.named_vars.get(TIME_SCALE)) is not None:
            scales = [typical_time(data) for data in datasets] if datasets else [variables.value(variable)]
            numbers[TIME_SCALE] = np.array(scales, dtype=variable.dtype)
        return cls(variables, template, numbers, fallback)

    def numbers_of(self, dataset: int) -> dict[Hashable, np.ndarray]:
        return {name: a[..., [dataset]] if a.shape[-1] > 1 else a for name, a in self.numbers.items()}
