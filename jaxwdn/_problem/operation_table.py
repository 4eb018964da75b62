"""The rows of equipment.csv that say how pumps run: one for each schedule, and for each trigger."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from jaxwdn._epanet.units import Units
from jaxwdn._model.clock import exact_clock
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.operation import ScheduleStep, Setting, Spell, TriggerLevel, in_words
from jaxwdn._problem.faults import UnreadableError
from jaxwdn._problem.ids import Ids
from jaxwdn._problem.numerals import read_number
from jaxwdn._problem.quantities import own_unit, plain, scale, seconds
from jaxwdn._problem.sheet import Cell, text_of

KINDS = ("schedule", "trigger")
Row = tuple[str, str, str, str]  # kind, id, action and choice
_SPELL = re.compile(r"(\d+(?::\d\d){0,2}) ?(?:-|to) ?(\d+(?::\d\d){0,2})")
_BETWEEN = re.compile(r"(?:[\s,;&]|and)*")
_ROUNDING = 0.0051  # of a level that is shown with two decimals, in the network's unit
_ROUNDED = 0.25  # of a step, the most that counts as rounding


def rows_of(formulation: Formulation, choices: Int[np.ndarray, " decisions"]) -> Iterator[Row]:
    model = formulation.model
    for pump, spells in formulation.running(choices).items():
        yield "schedule", model.links[pump], "on" if spells else "off", in_words(spells)
    for column, each in formulation.settings.items():
        if isinstance(each, TriggerLevel):
            level = each.choice(each.options[choices[column]], model.units)
            yield "trigger", each.name, "on" if each.starts else "off", level


class Reader:
    """Takes rows one by one. A pump's triggers with one action come in the network's order."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._units = formulation, formulation.model.units
        self.chosen: dict[int, int] = {}  # by column of `choices`
        settings: dict[str, dict[str, dict[int, Setting]]] = {kind: {} for kind in KINDS}
        for column, each in formulation.settings.items():
            settings[each.kind].setdefault(each.name, {})[column] = each
        self._pumps = {kind: (Ids([*by]), [*by.values()]) for kind, by in settings.items()}

    def read(self, kind: str, name: Cell, action: str, cell: Cell, unit: str | None) -> str | None:
        """If the row is not on offer, it takes the nearest that is, and says why."""
        ids, pumps = self._pumps[kind]
        if (found := ids.find(name)) is None:
            cause = f"the problem decides no {kind} of a pump {text_of(name)!r}"
            raise UnreadableError(cause, "Correct its kind and id, or delete the row")
        _check_action(kind, action)
        left = {
            column: each
            for column, each in pumps[found].items()
            if column not in self.chosen
            if not isinstance(each, TriggerLevel) or each.starts == (action == "on")
        }
        if not left:
            raise repeated(kind)
        column, first = next(iter(left.items()))
        if isinstance(first, TriggerLevel):
            self.chosen[column] = first.drawn  # so that a fault in its level is the only one
            self.chosen[column], fault = _level(first, cell, unit, self._units)
            return fault
        steps = self._formulation.schedules[first.index]
        self.chosen |= {column: step.drawn for column, step in left.items()}  # likewise
        choices, fault = _steps(steps, _spells(action, cell))
        self.chosen |= zip(left, choices, strict=True)
        return fault


def repeated(kind: str) -> UnreadableError:
    remedy = "Put all its times in one cell" if kind == "schedule" else "Keep one of them"
    return UnreadableError("it has a row further up", remedy)


def check_readable(kind: str, action: str, cell: Cell, units: Units) -> None:
    """Whatever is on offer."""
    _check_action(kind, action)
    if kind == "schedule":
        _spells(action, cell)
    else:
        _height(cell, None, units)


def _check_action(kind: str, action: str) -> None:
    if action not in ("on", "off"):
        raise UnreadableError(f"a {kind} has no action {action!r}", "Write on or off")


def _spells(action: str, cell: Cell) -> list[Spell]:
    text, example = plain(text_of(cell)).lower(), "0:00-6:00 22:00-24:00"
    if action == "off" and text:
        raise UnreadableError("a schedule that is off has no times", "Clear them, or write on")
    if action == "on" and (not text or not _BETWEEN.fullmatch(_SPELL.sub(" ", text))):
        cause = f"{text_of(cell)!r} does not say when the pump is on"
        raise UnreadableError(cause, f"Give times from the start of the period, like {example}")
    return [(seconds(start), seconds(end)) for start, end in _SPELL.findall(text)]


def _steps(steps: Sequence[ScheduleStep], spells: list[Spell]) -> tuple[list[int], str | None]:
    """A spell that does not end after it starts runs round the clock."""
    cycle, edges = steps[-1].end, {0, *(step.end for step in steps)}
    middles = np.array([(step.start + step.end) / 2 for step in steps])
    running = np.zeros(len(steps), bool)
    for start, end in spells:
        after, before = middles >= start, middles < end
        running |= after & before if start < end else after | before
    fault = None
    if odd := [time for spell in spells for time in spell if time not in edges]:
        fault = (
            f"{exact_clock(odd[0])} is not a step of {exact_clock(steps[0].end)} "
            f"from 0:00 to {exact_clock(cycle)}"
        )
    return running.astype(int).tolist(), fault


def _height(cell: Cell, stated: str | None, units: Units) -> float:
    if cell == "" or "%" in text_of(cell):
        cause = "the trigger has no level" if cell == "" else f"{cell!r} is not a height"
        raise UnreadableError(cause, "Give its height above the tank's floor")
    number, unit = read_number(cell, "," if "," in text_of(cell) else ".")
    return number * scale(unit or stated, "length", units)


def _level(
    trigger: TriggerLevel, cell: Cell, stated: str | None, units: Units
) -> tuple[int, str | None]:
    level = _height(cell, stated, units)
    miss = np.abs(level - np.array([option.level for option in trigger.options]))
    nearest = int(miss.argmin())
    if miss[nearest] <= min(_ROUNDING * units.length, _ROUNDED * trigger.step):
        return nearest, None
    offered = f"{trigger.choice(trigger.options[nearest], units)} {own_unit('length', units)[0]}"
    return nearest, f"the level {text_of(cell)} is not offered ({offered} is)"
