"""The network with a design's tanks and pumps patched into its file, and read again.

Every node and link keeps its place. An omitted one stays in the file, closed and with no controls.
"""

import functools
import warnings
from collections.abc import Collection

import numpy as np
from jaxtyping import Int

from jaxwdn._epanet.model import Model
from jaxwdn._epanet.reader import parse_network
from jaxwdn._inp.document import Document, Record
from jaxwdn._inp.lines import split_lines
from jaxwdn._inp.patch import Patch, quoted, unused_id
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.options import EquipmentOption
from jaxwdn._text import encode_like

_TANK_DIAMETER = 5  # a column of [TANKS]


def equipped(formulation: Formulation, choices: Int[np.ndarray, " decisions"]) -> Model:
    if all(option.action == "keep" for _, option in formulation.fitted(choices)):
        return formulation.model
    return _equipped(formulation, tuple(choices[len(formulation.links) :].tolist()))


@functools.lru_cache(maxsize=32)
def _equipped(formulation: Formulation, chosen: tuple[int, ...]) -> Model:
    model, document = formulation.model, formulation.model.document
    choices = np.array([0] * len(formulation.links) + list(chosen))
    patch, added = Patch(document), list[str]()
    curves = {name.upper() for name in document.curves}
    pumps = {record.values[0]: record for record in document.records["PUMPS"]}
    for each, option in formulation.fitted(choices):
        if option.diameter:
            diameter = f"{option.diameter / model.units.length:.13g}"
            patch.change(document.nodes[each.name], {_TANK_DIAMETER: diameter})
        elif option.curve:
            added += _new_pump(model, patch, pumps[each.name], option, curves)

    gone = {
        model.links[k] for k in np.flatnonzero(formulation.table.gone(choices)[: len(model.links)])
    }
    for name in (name for name in model.links if name in gone):
        if name in pumps:  # a speed pattern would start it again
            _rewrite_pump(patch, pumps[name], {"PATTERN": None})
        if document.links[name].section != "PIPES":  # pipes are closed along with their sizes
            added += ["[STATUS]", f"{quoted(name)} Closed"]
    omitted = (each for each, option in formulation.fitted(choices) if option.action == "omit")
    _retire(document, patch, gone, {each.name for each in omitted if each.kind == "tank"})
    *_, last = split_lines(document.text)
    for text in added:
        patch.add_after(last, text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were given when the file was first read
        return parse_network(encode_like(patch.text(), document.codec, document.raw), model.name)


def _new_pump(
    model: Model, patch: Patch, pump: Record, option: EquipmentOption, taken: set[str]
) -> list[str]:
    """Returns the lines to add to the file."""
    document, units, name = model.document, model.units, str(pump.values[0])
    head, efficiency = (unused_id(name, end, taken, document.codec) for end in ("_head", "_eff"))
    _rewrite_pump(patch, pump, {"POWER": None, "HEAD": head})
    label = " ".join(str(option.model).encode("ascii", "replace").decode().split())[:60]
    lines = ["[CURVES]", f";PUMP: {label}"]
    lines += (f"{head} {q / units.flow:.13g} {h / units.length:.13g}" for q, h in option.curve)
    for record in document.records["ENERGY"]:
        if record.values[:3] == ("PUMP", name, "EFFIC"):
            patch.comment_out(record.line)
    if option.efficiency:
        lines.append(f";EFFICIENCY: {label}")
        lines += (
            f"{efficiency} {q / units.flow:.13g} {100 * e:.13g}" for q, e in option.efficiency
        )
        lines += ["[ENERGY]", f"Pump {quoted(name)} Efficiency {efficiency}"]
    return lines


def _rewrite_pump(patch: Patch, pump: Record, changed: dict[str, str | None]) -> None:
    """A keyword that is changed to None is left out."""
    own = dict(zip(map(str, pump.values[3::2]), pump.values[4::2], strict=True))
    if any(own.get(key) != value for key, value in changed.items()):
        kept = ((key, value) for key, value in (own | changed).items() if value is not None)
        words = [*pump.values[:3], *(word for pair in sorted(kept) for word in pair)]
        patch.replace(pump.line, " ".join(quoted(str(word)) for word in words))


def _retire(document: Document, patch: Patch, links: Collection, tanks: Collection) -> None:
    """Takes out the controls and rules that set these links, or that watch these tanks."""
    for line, values in document.records["CONTROLS"]:
        if values[1] in links or (values[3] == "IF" and values[5] in tanks):
            patch.comment_out(line)
    rules: list[list[tuple[str, Record]]] = []
    for record in document.records["RULES"]:
        clause = str(record.values[0])
        rules += [[]] * (clause == "RULE")
        rules[-1].append((rules[-1][-1][0] if clause in ("AND", "OR") else clause, record))
    for rule in rules:
        actions = [record for part, record in rule if part in ("THEN", "ELSE")]
        idle = [record for record in actions if record.values[2] in links]
        tests = (record.values[1:3] for part, record in rule if part == "IF")
        if idle == actions or any(kind == "NODE" and node in tanks for kind, node in tests):
            for _, record in rule:
                patch.comment_out(record.line)
        else:  # a rule's other actions stand, and its THEN may not be empty
            for record in idle:
                patch.change(record.line, {3: "STATUS", 4: "IS", 5: "CLOSED"})
