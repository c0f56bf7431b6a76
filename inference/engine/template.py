"""What both routes make of a model: named outputs as functions of named inputs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ...models.arithmetic.logspace import in_double_precision
from .outputs import Graph

type Inputs = Mapping[Hashable, np.ndarray]
type Slopes = Callable[[np.ndarray, np.ndarray], float]
"""The log posterior at one point. Its gradient is written into the second argument."""
type Heights = Callable[[Inputs, np.ndarray], np.ndarray]
"""The log posterior of one data set, at points (..., dim)."""


class NotUnderstood(Exception):
    """The fast route cannot be trusted with this model, which then takes the plain one. The message says why."""


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, NotUnderstood) else f"{type(error).__name__}: {error}"[:300]


@dataclass(eq=False)
class Template(ABC):
    inputs: Graph
    outputs: Graph
    compiled: dict[Hashable, Any] = field(default_factory=dict)

    is_fast: ClassVar[bool] = False

    @property
    def compiler(self) -> str:
        """What has compiled the log-density and its gradient, if anything has."""
        return self.compiled["native"].compiler if "native" in self.compiled else "" if self.is_fast else "PyTensor"

    @abstractmethod
    def program(self, names: tuple[Hashable, ...]) -> tuple[list[Hashable], Callable[..., list[np.ndarray]]]:
        """The inputs that these outputs need, and a function of them, on arrays that end in two batch axes."""

    @abstractmethod
    def slopes(self, inputs: Inputs) -> Slopes:
        """A compiled function for the log posterior and its gradient, for one data set."""

    def heights(self) -> Heights | None:
        """The machine code of `slopes` as a function of many points, if that is faster than a `program`."""
        return None

    @property
    def log_posterior(self) -> Variable:
        """In the form that is differentiated and compiled."""
        return self.outputs["posterior"]

    @property
    @in_double_precision
    def gradient(self) -> Variable | None:
        if "gradient" not in self.compiled:
            log_posterior, x = self.log_posterior, self.inputs["x"]
            try:
                self.compiled["gradient"] = pt.grad(log_posterior, x, disconnected_inputs="ignore")
            except (NotImplementedError, NullTypeGradError, AttributeError):
                self.compiled["gradient"] = None
        return self.compiled["gradient"]

    @property
    def has_gradient(self) -> bool:
        return self.gradient is not None

    def at(self, y: Variable, x: Variable, log_jacobian: Variable | float) -> Self:
        """The same as a function of other coordinates `y`, of which the point `x` is an expression."""
        replaced = graph_replace(list(self.outputs.values()), {self.inputs["x"]: x}, strict=False)
        outputs = dict(zip(self.outputs, replaced, strict=True))
        outputs |= {name: outputs[name] + log_jacobian for name in ("posterior", "prior", "rest")}
        return replace(self, inputs=self.inputs | {"x": y}, outputs=outputs, compiled={})

    def depends_on(self, names: Iterable[Hashable]) -> list[Hashable]:
        used = set(ancestors([self.outputs[name] for name in names]))
        return [name for name, variable in self.inputs.items() if variable in used]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"compiled": {}}
