"""Edits to a network's file that span its sections: a pump's keywords, and controls and rules."""

from collections.abc import Collection

from jaxwdn._inp.document import Document, Record
from jaxwdn._inp.patch import Patch, quoted


def rewrite_pump(patch: Patch, pump: Record, changed: dict[str, str | None]) -> None:
    """A keyword that is changed to None is left out."""
    drawn = dict(zip(map(str, pump.values[3::2]), pump.values[4::2], strict=True))
    if any(drawn.get(key) != value for key, value in changed.items()):
        kept = ((key, value) for key, value in (drawn | changed).items() if value is not None)
        words = [*pump.values[:3], *(word for pair in sorted(kept) for word in pair)]
        patch.replace(pump.line, " ".join(quoted(str(word)) for word in words))


def retire(document: Document, patch: Patch, links: Collection, nodes: Collection) -> None:
    """Takes out the controls and rules that set these links, or that watch these nodes."""
    for line, values in document.records["CONTROLS"]:
        if values[1] in links or (values[3] == "IF" and values[5] in nodes):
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
        if idle == actions or any(kind == "NODE" and node in nodes for kind, node in tests):
            for _, record in rule:
                patch.comment_out(record.line)
        else:  # a rule's other actions stand, and its THEN may not be empty
            for record in idle:
                patch.change(record.line, {3: "STATUS", 4: "IS", 5: "CLOSED"})
