"""A cover: the one or two models that price one kind of claim."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from pricing_core.arrays import Floats

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class ModelKind:
    """What tells a frequency model from a severity or a loss model, for code that serves all."""

    name: str
    """Its section in a spec, and its key in a `Cover`."""
    quantity: str
    """What it predicts."""
    per_claim: bool
    """Whether it learns from paid claims, weighted by their number, and not from exposure."""
    in_money: bool
    """Whether it predicts an amount, and not a number of claims."""
    power: float
    """The power of the Tweedie deviance by which its predictions are judged."""


FREQUENCY = ModelKind("frequency", "frequency", per_claim=False, in_money=False, power=1.0)
SEVERITY = ModelKind("severity", "severity", per_claim=True, in_money=True, power=2.0)
LOSS = ModelKind("loss", "premium", per_claim=False, in_money=True, power=1.5)
KINDS = {kind.name: kind for kind in (FREQUENCY, SEVERITY, LOSS)}
BY_QUANTITY = {kind.quantity: kind for kind in KINDS.values()}


@dataclass(frozen=True)
class Cover(Mapping[str, T], Generic[T]):
    """One value for each model of a cover: its settings, its fit, its tables or its predictions.

    A cover has a frequency, a frequency and a severity, or a loss. As a mapping it holds those
    that are there, by name and in that order.
    """

    frequency: T | None = None
    severity: T | None = None
    loss: T | None = None

    def __getitem__(self, name: str) -> T:
        value: T | None = vars(self)[name]
        if value is None:
            raise KeyError(name)
        return value

    def __iter__(self) -> Iterator[str]:
        return (name for name in KINDS if getattr(self, name) is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def map(self, function: Callable[[T], U]) -> "Cover[U]":
        """The cover with the function applied to each model's value."""
        return Cover(**{name: function(value) for name, value in self.items()})

    @property
    def quantity(self) -> str:
        """What the models give together: a premium or, without amounts, only a frequency."""
        return (LOSS if any(KINDS[name].in_money for name in self) else FREQUENCY).quantity


def quantities(values: Cover[Floats]) -> dict[str, Floats]:
    """Each model's predictions under its quantity, with premium = frequency × severity."""
    found = {KINDS[name].quantity: column for name, column in values.items()}
    if values.frequency is not None and values.severity is not None:
        found[LOSS.quantity] = values.frequency * values.severity
    return found
