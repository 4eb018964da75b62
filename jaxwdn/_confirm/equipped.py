"""The network with a design's equipment patched into its file, and read again.

Every node and link keeps its place. An omitted one stays in the file, closed and with no controls.
"""

import functools
import warnings

import numpy as np
from jaxtyping import Int

from jaxwdn._epanet.model import Model
from jaxwdn._epanet.reader import parse_network
from jaxwdn._inp.editing import retire, rewrite_pump
from jaxwdn._inp.lines import split_lines
from jaxwdn._inp.patch import Patch, quoted
from jaxwdn._model.equipment import Edit
from jaxwdn._model.formulation import Formulation
from jaxwdn._text import encode_like


def equipped(formulation: Formulation, choices: Int[np.ndarray, " decisions"]) -> Model:
    """Without the valves of its sites, which come last and which only design.inp has."""
    count = len(formulation.equipment) - len(formulation.sites)
    if all(option.action == "keep" for _, option in formulation.fitted(choices)[:count]):
        return formulation.model
    chosen = choices[len(formulation.links) :][:count].tolist()
    return _equipped(formulation, (*chosen, *[0] * len(formulation.sites)))


@functools.lru_cache(maxsize=32)
def _equipped(formulation: Formulation, chosen: tuple[int, ...]) -> Model:
    model, document = formulation.model, formulation.model.document
    choices = np.array([0] * len(formulation.links) + list(chosen))
    edit = Edit(model, Patch(document), [], {name.upper() for name in document.curves}, set())
    for each, option in formulation.fitted(choices):
        each.for_file(option, edit)

    closing = formulation.table.gone(choices)[: len(model.links)]
    gone = [model.links[link] for link in np.flatnonzero(closing)]
    for pump in (pump for pump in document.records["PUMPS"] if pump.values[0] in gone):
        rewrite_pump(edit.patch, pump, {"PATTERN": None})  # which would start it again
    for name in gone:
        if document.links[name].section != "PIPES":  # pipes are closed along with their sizes
            edit.added.extend(["[STATUS]", f"{quoted(name)} Closed"])
    retire(document, edit.patch, set(gone), edit.unwatched)
    *_, last = split_lines(document.text)
    for text in edit.added:
        edit.patch.add_after(last, text)
    content = encode_like(edit.patch.text(), document.codec, document.raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were given when the file was first read
        return parse_network(content, model.name)
