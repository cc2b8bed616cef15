"""One of Tax-Calculator's parameters, which a scenario can shift up or down."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeswork.budgets.engines.named import NamedEngine
from bayeswork.budgets.engines.system import EngineSystem
from bayeswork.budgets.engines.taxcalc import Taxcalc, parameters
from bayeswork.errors import InputError, suggest

PREFIX = "reform."


@dataclass(frozen=True)
class EngineParameter:
    """A shift is added to every entry that is `moving`."""

    name: str
    system: EngineSystem
    engine: NamedEngine
    law: Taxcalc
    keys: tuple[str, ...]  # the parameter alone
    stated: np.ndarray
    moving: np.ndarray
    room: tuple[float, float]  # for the shift, within the range that Tax-Calculator allows

    @classmethod
    def find(
        cls, system: EngineSystem, name: str, parameter: str, entry: int | None, key: str
    ) -> Self:
        engine = system.engine
        if not (isinstance(engine, NamedEngine) and isinstance(law := engine.law, Taxcalc)):
            raise InputError(f'{key}: only engine = "taxcalc" has parameters such as {name}.')
        known = {n: about for n, about in parameters().items() if about["type"] == "float"}
        if parameter not in known or "_claim_prob_" in parameter:
            advice = suggest(parameter, set(known) - {parameter})
            raise InputError(f"{key}: Tax-Calculator has no amount or rate '{parameter}'. {advice}")
        if not engine.choice.year.isdigit() or int(engine.choice.year) not in law.years:
            raise InputError(f"{key} needs the law of one year. Give one that Tax-Calculator has.")
        policy = law.policy(int(engine.choice.year))
        stated = np.array(getattr(policy, parameter)[0])
        if entry is not None and not (stated.ndim and 0 <= entry < stated.size):
            remedy = f"Count from 1 to {stated.size}." if stated.ndim else "Remove the brackets."
            raise InputError(f"{key}: there is no {name}. {remedy}")
        moving = np.full(stated.shape, True) if entry is None else np.arange(stated.size) == entry
        allowed = known[parameter].get("validators", {}).get("range", {})
        low, high = (  # a bound is a number, or another parameter
            ((getattr(policy, bound)[0] if isinstance(bound, str) else bound) - stated)[moving]
            for bound in (allowed.get("min", -np.inf), allowed.get("max", np.inf))
        )
        return cls(name, system, engine, law, (parameter,), stated, moving, (low.max(), high.min()))

    @property
    def is_rate(self) -> bool:
        return bool(re.search(r"(rt|rate|_hc)(\d|_|$)", self.keys[0]))

    @property
    def is_single(self) -> bool:
        return bool(self.moving.sum() == 1)

    @property
    def value(self) -> float:
        return self.stated[self.moving].item() if self.is_single else 0.0

    @property
    def words(self) -> str:
        return f"parameter {self.name.strip().removeprefix(PREFIX)}"

    def limits(self, income: float) -> tuple[float, float]:
        """Of the shift. An amount moves by at most `income`, which is a typical one."""
        far = 1.0 if self.is_rate else income
        return float(max(self.room[0], -far)), float(min(self.room[1], far))

    def shifted(self, shift: float) -> EngineSystem:
        low, high = self.room
        if not low - 1e-12 <= shift <= high + 1e-12:
            raise InputError(
                f"Tax-Calculator does not allow {self.name} = {self.value + shift:g}. Give values "
                f"from {self.value + low:g} to {self.value + high:g}."
            )
        law = self.law.with_setting(self.keys[0], np.asarray(self.stated + shift * self.moving))
        return replace(self.system, engine=replace(self.engine, law=law))
