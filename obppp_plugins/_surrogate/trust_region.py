"""Minimising the true value by way of truncated surrogates.

An optimiser seeks out a surrogate's errors, since they are downhill. So each round descends within a box,
checks the point by a direct run, and steps back if the true value rose. Far from the minimum, the check and
the next surrogate are as rough as the gain allows. A tape lacks the slopes of the paths that it left out,
even where its value is right, so only one that was recorded at a point can tell that nothing lower is near.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from obppp_plugins._routes.samples import parameter_speeds
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._scheduler import policy
from obppp_plugins._surrogate.descent import Box, Halt
from obppp_plugins._surrogate.direct import RUN_SHARE
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.minimize import EARLY_ENDS, Checked, Minimisation, early_end
from obppp_plugins._surrogate.points import Points
from obppp_plugins._types import Floats

# benchmarks/optimisations.py measures these.
_FIRST_RADIUS = math.pi  # by which a parameter may turn a qubit; more saves rounds, and strays further
_ROUGHNESS = 0.1  # the error allowed beside a gain; more makes rounds cheaper, and more of them
_MOST_ROUNDS = 100
_CHECKING_TIME = 0.25  # of a time limit, which is kept for the last check
_AFTER_INTERRUPT = 2.0  # seconds, for checking the latest iterate


class TrustRegion(Minimisation):
    """Rounds of descents and checks.

    Attributes:
        here: the best point that has been checked.
    """

    here: Checked

    def __init__(self, evaluator: Evaluator, time_limit: float | None, keywords: dict[str, Any]) -> None:
        super().__init__(evaluator, time_limit, keywords)
        assert evaluator.model.source
        self._source, self._direct = evaluator.model.source, evaluator.direct()
        self._working = Deadline(time_limit and (1 - _CHECKING_TIME) * time_limit)
        self._radius, self._compilations = _FIRST_RADIUS, 0
        self._misled = False  # whether a descent has gained much less than it promised
        self._precision = self._aim = 0.0  # the latter stands in if none was asked for
        # Of the current surrogate: its error at `here`, whether it was compiled there, and for what aim.
        self._error, self._fresh, self._compiled_aim = 0.0, False, 0.0

    def _run(self, start: Floats, precision: float) -> tuple[Any, str | None]:
        self._precision, self._aim = (
            precision,
            precision or policy.DEFAULT_AIM * float(self._source.scales[0]),
        )
        self._begin(start)
        ending: dict[str, Any] = {}
        try:
            if not self._fresh and self._error > 3 * self._aim:
                self._compile(self._aim)
            if not any(self._round() for _ in range(_MOST_ROUNDS)):
                raise Halt(1, f"There was no end after {_MOST_ROUNDS} descents.")
            self.here = self._measured(self.here.x, self._aim)
            # A line search that fails on a rough function is no failure, since the checks decide.
            if self.descents.result and (self.descents.constrained or self.descents.exhausted):
                ending = {name: self.descents.result[name] for name in ("success", "status", "message")}
        except EARLY_ENDS as error:
            ending = early_end(error)
            if isinstance(error, KeyboardInterrupt):
                self.deadline = Deadline(min(_AFTER_INTERRUPT, self.deadline.left))
            with suppress(KeyboardInterrupt):
                if self.descents.last:
                    self._check(self._aim)
                if not self._direct.knows(self.here.x):
                    self.here = self._measured(self.here.x, self._aim)
        self.history[-1] = self.here.value
        result = self._result(self.here, ending | {"compilations": self._compilations})
        return result, self._warning(result.success)

    def _begin(self, start: Floats) -> None:
        recipe, value = self.evaluator.model.compiled, self._value(start)
        self._fresh = recipe.at is not None and bool((recipe.at == start).all(axis=1).any())
        self._compiled_aim = recipe.precision
        if self._fresh and recipe.errors and len(self.evaluator.at or []) == 1 and not self.deadline.limited:
            self.here = Checked(start, value, recipe.errors[0])  # it was compared with a direct run there
        else:
            self.here = self._measured(start, self._aim, self.deadline.left * _CHECKING_TIME)
        self._error, self.history = math.hypot(value - self.here.value, self.here.std), [self.here.value]

    def _round(self) -> bool:
        """Descend, check and compile; return whether the minimum is reached."""
        before = self.here
        self.progress.result = f"{before.value:.8g} ± {before.std:.2g}"
        box = self._radius / parameter_speeds(self._source.circuit, before.x)
        self._descend(
            before.x,
            self._working,
            Box(box, min(1, 1 / self._radius)),
            _ROUGHNESS * max(self._aim, self._error),
        )
        assert self.descents.last
        x, value = self.descents.last
        hoped, reach = self.descents.first - value, float(np.abs((x - before.x) / box).max())
        aim, inside = max(self._aim, _ROUGHNESS * abs(hoped)), reach < 0.99
        is_final = not self.evaluator.fitted or (self._fresh and self._compiled_aim <= self._aim)
        negligible = max(self._aim, before.std * (self._compiled_aim <= self._aim)) / 2
        if is_final and inside and hoped < _ROUGHNESS * negligible and not self.descents.infeasible(before.x):
            self._note(before)
            return True

        travels = self._travels
        found = self._check(self._aim if travels and inside else aim)
        gain, miss = before.value - self.here.value, abs(value - found.value)
        as_hoped, moved = gain >= hoped / 2, self.here is found
        if moved:
            self._fresh, self._error = False, math.hypot(miss, found.std)
        agrees = miss <= max(self._aim if inside else aim, found.std)
        if (inside and agrees and travels) or (
            is_final and max(hoped, gain) < negligible and (inside or not as_hoped)
        ):
            return True
        self._radius *= (2 if agrees and not inside else 1) if as_hoped else max(reach, 0.1) / 2
        self._misled |= not as_hoped
        if inside and as_hoped:  # what is left to gain goes with the surrogate's error
            aim = max(self._aim, _ROUGHNESS * miss)
        if not (moved or travels):
            self._compile(aim, x)  # a tape that holds at both ends of a step is seldom wrong between them
        elif not (travels and agrees) and (not self._fresh or aim < self._compiled_aim):
            self._compile(aim)
        return False

    @property
    def _travels(self) -> bool:
        """Whether the surrogate is as good at other points as one compiled there, as long as they agree."""
        return not (self.evaluator.fitted and len(self.evaluator.model.tape.nodes))

    def _check(self, aim: float) -> Checked:
        """Run at the end of the latest descent, and go there if it is lower."""
        assert self.descents.last
        found, before = self._measured(self.descents.last[0], aim), self.here
        if abs(before.value - found.value) < 2 * before.std and before.std > aim:
            before = self.here = self._measured(before.x, aim)
        # A value that is lower only by a wider bar may be no lower at all.
        is_lower = before.value - found.value >= max(0.0, found.std - max(before.std, aim))
        if is_lower or self.descents.infeasible(before.x):
            self.here = found
        self._note(before)
        return found

    def _note(self, before: Checked) -> None:
        """Close the latest descent. Its values enter the history, scaled to be true at both ends."""
        assert self.descents.last
        values, first = np.array(self.descents.history[len(self.history) - 1 :]), self.descents.first
        fall, self.descents.last = self.descents.last[1] - first, None
        shares = np.clip((values - first) / fall, 0, 1) if fall else np.ones(len(values))
        self.history += (before.value + shares * (self.here.value - before.value)).tolist()

    def _measured(self, x: Floats, aim: float, seconds: float = math.inf) -> Checked:
        self._show("checking by a direct run")
        found = self._direct.at(
            x[None], RUN_SHARE * self._asked(aim), Deadline(min(seconds, self.deadline.left))
        )
        return Checked(x, float(found.values[0, 0]), float(found.stds[0, 0]))

    def _compile(self, aim: float, *others: Floats) -> None:
        if not self.evaluator.fitted:
            return
        self._show("compiling again")
        self._working.check()
        at, deadline = np.array([self.here.x, *others]), Deadline(self._working.left / 2)
        try:
            self.evaluator = self.evaluator.recompiled(
                at, self._asked(aim), self._misled, deadline, self._direct
            )
        except MemoryError as error:
            raise Halt(3, f"The surrogate could not be compiled at the best point. {error}") from None
        recipe, self._compilations = self.evaluator.model.compiled, self._compilations + 1
        if recipe.errors:  # its direct run is at hand, and may be finer than the check
            self.here = self._measured(self.here.x, aim, 0.0)
        self._error = math.hypot(self._value(self.here.x) - self.here.value, self.here.std)
        self._fresh, self._compiled_aim = True, aim if recipe.errors and self._error <= aim else 0.0

    def _asked(self, aim: float) -> float:
        return self._precision if aim == self._aim else aim

    def _value(self, x: Floats) -> float:
        results, _ = self.evaluator.evaluate(Points(x, self.evaluator.model.parameters), None, False)
        return float(results.values[0, 0])

    def _warning(self, converged: bool) -> str | None:
        if self._precision and self.here.std > self._precision:
            return (
                f"The direct run at the result has an error of {self.here.std:.2g}, which misses the "
                f"precision {self._precision:g}."
            )
        if self._precision and converged and self._error > 3 * self._precision:
            return (
                "The result's value is that of a direct run, but the surrogate is off by "
                f"{self._error:.2g} there. The true minimum may be lower by more than the precision."
            )
        return None
