"""The judge, which turns observations into metrics and verdicts."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

P = TypeVar("P")
F = TypeVar("F", bound=Callable[..., float | None])


@dataclass(frozen=True)
class Metric:
    name: str
    help: str
    per_phone: bool
    versus: str | None
    read: Callable[..., float | None]


def metric(*, versus: str | None = None) -> Callable[[F], F]:
    """Mark a judge's method as a figure of the whole run so far; its docstring is the help text.

    `versus` names the metric to show beside it, such as an optimum.
    """
    return _marker(per_phone=False, versus=versus)


def phone_metric(*, versus: str | None = None) -> Callable[[F], F]:
    """Like `metric`, for a method that takes a phone's id."""
    return _marker(per_phone=True, versus=versus)


def _marker(*, per_phone: bool, versus: str | None) -> Callable[[F], F]:
    def mark(method: F) -> F:
        summary = (inspect.getdoc(method) or "").partition("\n")[0]
        vars(method)["_metric"] = Metric(method.__name__, summary, per_phone, versus, method)
        return method

    return mark


def declared_metrics(judge: type["Judge[Any]"]) -> list[Metric]:
    """A judge's metrics in the order written, its base classes' first."""
    members = {name: item for base in reversed(judge.__mro__) for name, item in vars(base).items()}
    return [item._metric for item in members.values() if hasattr(item, "_metric")]


@dataclass(slots=True)
class Verdict:
    """How one guarantee has fared so far."""

    name: str
    help: str
    ratio: float = 0.0
    first_broken: int | None = None
    detail: str | None = None

    def check(self, slot: int, value: float, bound: float, phone: int | None = None) -> None:
        if value <= bound:
            if bound > 0 and value / bound > self.ratio:
                self.ratio = value / bound
            return
        # A bound of zero has no ratio; any figure above 1 says that it was passed.
        self.ratio = max(self.ratio, value / bound if bound > 0 else 1 + value - bound)
        if self.first_broken is None:
            self.first_broken = slot
            who = "" if phone is None else f"phone {phone}: "
            self.detail = f"{who}{value:.8g} against a bound of {bound:.8g}"


class Judge(Generic[P]):
    """Stands outside the network, and sees every observation in order of time, then of node."""

    receives: ClassVar[Any] = Any
    """The type into which observations are decoded."""

    guarantees: ClassVar[Mapping[str, str]] = {}
    """Each guarantee's name, and one line on what it promises."""

    def __init__(self, protocol: P) -> None:
        self.protocol = protocol
        self.slot = 0
        """The slot being judged. Metrics are read at its end, so they cover `slot + 1` slots."""
        self._verdicts = {name: Verdict(name, text) for name, text in self.guarantees.items()}

    def on_start(self) -> None:
        """The run starts. Set up the judge's state here."""

    def on_observation(self, time: int, node: int, observation: Any) -> None:
        """`node` called `ctx.observe` at `time`, in nanoseconds."""

    def on_slot_end(self) -> None:
        """All of this slot's observations have been seen."""

    def tables(self) -> Mapping[str, Iterable[Mapping[str, object]]]:
        """Further results, by name. Each becomes `<name>.csv` in the run folder."""
        return {}

    def check(self, guarantee: str, value: float, bound: float, phone: int | None = None) -> None:
        """Record that `value` should be at most `bound`. If it is not, the guarantee is broken."""
        if guarantee not in self._verdicts:
            raise ValueError(f"{guarantee!r} is not in {type(self).__name__}.guarantees")
        self._verdicts[guarantee].check(self.slot, value, bound, phone)
