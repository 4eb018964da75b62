"""design.inp: the user's own network file with a design patched in."""

import functools
from collections import defaultdict

import numpy as np
from jaxtyping import Int

from jaxwdn._confirm.equipped import equipped
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.simulator import Laid
from jaxwdn._epanet.verbatim import NetworkFile, network_file
from jaxwdn._inp.document import Document, Record
from jaxwdn._inp.patch import Patch, quoted, unused_id
from jaxwdn._inp.words import is_number
from jaxwdn._model.formulation import Formulation

# The columns of [PIPES].
_ID, _DIAMETER, _ROUGHNESS, _MINOR_LOSS, _STATUS = 0, 4, 5, 6, 7


def design_inp(formulation: Formulation, choices: Int[np.ndarray, " pipes"]) -> bytes:
    return design_file(formulation, choices).content


def design_file(formulation: Formulation, choices: Int[np.ndarray, " pipes"]) -> NetworkFile:
    return _design_file(formulation, tuple(np.asarray(choices).tolist()))


@functools.lru_cache(maxsize=1)  # the file that EPANET has just confirmed is the one that is saved
def _design_file(formulation: Formulation, chosen: tuple[int, ...]) -> NetworkFile:
    model = equipped(formulation, choices := np.array(chosen))
    document = model.document
    laid, patch = formulation.table.laid(choices), Patch(document)

    statuses = defaultdict(list)
    for record in document.records["STATUS"]:
        statuses[record.values[0]].append(record)
    closing = formulation.table.gone(choices)[: len(model.links)] & model.network.is_pipe
    for link in np.union1d(formulation.links, np.flatnonzero(closing)).tolist():
        pipe = document.records["PIPES"][link]
        words = _sizes(model, laid, link, link)
        if laid.closed[link] != model.timetable.closed[link]:
            status = "Closed" if laid.closed[link] else "Open"
            words |= _status_words(pipe, status)
            _override_statuses(patch, statuses[model.links[link]], status)
            _escape_status_ranges(document, patch, model.links[link], status)
        if words:
            patch.change(pipe.line, words)

    taken, twins = {name.upper() for name in model.links}, []
    for twin, link in enumerate(formulation.table.twinned, start=len(model.links)):
        if not laid.closed[twin]:
            pipe, name = document.records["PIPES"][link], model.links[link]
            words = _sizes(model, laid, twin, link) | _status_words(pipe, "Open")
            words[_ID] = unused_id(name, "_dup", taken, document.codec)
            if pipe.values[_MINOR_LOSS]:
                words[_MINOR_LOSS] = "0"
            patch.add_after(pipe.line, patch.reworded(pipe.line, words, f"duplicate of {name}"))
            _escape_status_ranges(document, patch, words[_ID], "Open")
            twins.append(words[_ID])
    return network_file(document, patch, tuple(twins))


def _sizes(model: Model, laid: Laid, link: int, drawn: int) -> dict[int, str]:
    """The words that differ from the drawn pipe's."""
    values = model.document.records["PIPES"][drawn].values
    sizes = {
        _DIAMETER: f"{laid.diameter[link] / model.units.diameter:.13g}",
        _ROUGHNESS: f"{laid.roughness[link] / model.units.roughness:.13g}",
    }
    return {column: word for column, word in sizes.items() if word != f"{values[column]:.13g}"}


def _status_words(pipe: Record, status: str) -> dict[int, str]:
    """Both the minor loss and the status may be left out, but some readers need both or neither."""
    if pipe.values[_STATUS] == status.upper():
        return {}
    typed = pipe.line.words[_MINOR_LOSS:]
    return (
        {_STATUS: status} if typed and is_number(typed[0]) else {_MINOR_LOSS: "0", _STATUS: status}
    )


def _override_statuses(patch: Patch, named: list[Record], status: str) -> None:
    """[STATUS] overrules [PIPES]. A line for a range of links must stay for the others."""
    for line, _ in named:
        if len(line.words) == 2:
            patch.change(line, {1: status})


def _escape_status_ranges(document: Document, patch: Patch, name: str, status: str) -> None:
    """A range may take in a new id, or a check valve that has become a closed pipe."""
    if document.last_status_range:
        patch.add_after(document.last_status_range, f"{quoted(name)} {status}")
