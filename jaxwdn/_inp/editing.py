"""Edits to a network's file that span its sections: a pump's keywords, and controls and rules."""

from collections import Counter, defaultdict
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
    for rule in _rules(document):
        actions = [record for part, record in rule if part in ("THEN", "ELSE")]
        idle = [record for record in actions if record.values[2] in links]
        tests = (record.values[1:3] for part, record in rule if part == "IF")
        if idle == actions or any(kind == "NODE" and node in nodes for kind, node in tests):
            for _, record in rule:
                patch.comment_out(record.line)
        else:  # a rule's other actions stand, and its THEN may not be empty
            for record in idle:
                patch.change(record.line, {3: "STATUS", 4: "IS", 5: "CLOSED"})


def release(document: Document, patch: Patch, links: Collection[str]) -> dict[str, list[str]]:
    """Leaves no control or rule that sets these links. It says for each what is taken out."""
    controls, rules = Counter[str](), defaultdict[str, dict[str, None]](dict)
    for line, values in document.records["CONTROLS"]:
        if values[1] in links:
            patch.comment_out(line)
            controls[values[1]] += 1
    for rule in _rules(document):
        parts = {key: [each for part, each in rule if part == key] for key in ("THEN", "ELSE")}
        idle = [each for part in parts.values() for each in part if each.values[2] in links]
        for each in idle:
            rules[each.values[2]][rule[0][1].values[1]] = None
            patch.comment_out(each.line)
        if len(idle) == sum(map(len, parts.values())):
            for _, record in rule:
                patch.comment_out(record.line)
            continue
        for key, actions in parts.items():
            left = [each for each in actions if each not in idle]
            if left and left[0] is not actions[0]:
                patch.change(left[0].line, {0: key})
            elif not left and key == "THEN":  # it may not be empty, and this does nothing
                patch.change(actions[0].line, {3: "STATUS", 4: "IS", 5: "ACTIVE"}, "no effect")
    return {
        link: [f"{controls[link]} control{'s' * (controls[link] > 1)}"] * bool(controls[link])
        + [f"part in rule {', '.join(list(rules[link])[:10])}"] * bool(rules[link])
        for link in links
    }


def _rules(document: Document) -> list[list[tuple[str, Record]]]:
    """Each one's lines, with the part of the rule that they belong to."""
    rules: list[list[tuple[str, Record]]] = []
    for record in document.records["RULES"]:
        clause = str(record.values[0])
        rules += [[]] * (clause == "RULE")
        rules[-1].append((rules[-1][-1][0] if clause in ("AND", "OR") else clause, record))
    return rules
