"""Checks [RULES], and records each clause in full keywords."""

from jaxwdn._inp.document import Document
from jaxwdn._inp.lines import Line
from jaxwdn._inp.words import Id, LineError, Value, hours, keyword, number, reference, shown

# By the starts of their words, which is how EPANET knows them.
_CLAUSES = {word: word for word in ("RULE", "IF", "AND", "OR", "THEN", "ELSE")} | {
    "PRIO": "PRIORITY"
}
_OBJECTS = {
    **dict.fromkeys(("NODE", "JUNC", "RESER", "TANK"), "NODE"),
    **dict.fromkeys(("LINK", "PIPE", "PUMP", "VALVE"), "LINK"),
    "SYSTEM": "SYSTEM",
}
_VARIABLES = {
    "SYSTEM": ("DEMAND", "TIME", "CLOCKTIME"),
    "NODE": ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME"),
    "LINK": ("FLOW", "STATUS", "SETTING"),
}
_RELATIONS = {sign: sign for sign in ("=", "<>", "<=", ">=", "<", ">")} | {
    **{"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"}
}
_STATUSES = ("CLOSED", "OPEN", "ACTIVE")
# The part of a rule that each clause may follow.
_FOLLOWS = {
    "IF": ("RULE",),
    "OR": ("IF",),
    "AND": ("IF", "THEN", "ELSE"),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIORITY": ("THEN", "ELSE"),
}


def read_rules(document: Document, lines: list[Line]) -> list[tuple[Line, LineError]]:
    """Returns the first fault of each rule."""
    rules: list[list[Line]] = []
    for line in lines:
        if not rules or line.words[0].upper().startswith("RULE"):
            rules.append([])
        rules[-1].append(line)
    errors = []
    for rule in rules:
        if rule[-1].words[0].upper() == "DISABLED":  # as EPANET 2.3 writes it
            document.stale += rule
            continue
        part = ""
        for line in rule:
            try:
                part = _clause(document, line, part)
            except LineError as error:
                errors.append((line, error))
                break
    return errors


def _clause(document: Document, line: Line, part: str) -> str:
    """Returns the part of its rule that the line belongs to."""
    words, clause = line.words, keyword(line.words[0], "clause", _CLAUSES)
    if clause != "RULE" and part not in _FOLLOWS[clause]:
        remedy = "Write RULE, IF with any AND and OR, THEN, and then any ELSE and PRIORITY"
        raise LineError(f"this {clause} clause is out of place", remedy)
    part = part if clause in ("AND", "OR") else clause
    values: tuple[Value, ...]
    if part in ("RULE", "PRIORITY"):
        if len(words) < 2 or (part == "RULE" and len(words) > 2):
            raise LineError(f"{clause} takes one word after it", f"Write it like {clause} 1")
        values = (Id(words[1]) if part == "RULE" else number(words[1], "priority"),)
    else:
        values = (_premise if part == "IF" else _action)(document, words)
    document.add("RULES", line, clause, *values)
    return part


def _premise(document: Document, words: tuple[str, ...]) -> tuple[Value, ...]:
    if len(words) not in (5, 6):
        raise LineError("a condition has 5 or 6 words", "Write it like IF TANK T1 LEVEL ABOVE 3")
    kind = keyword(words[1], "object", _OBJECTS)
    subject: tuple[Value, ...] = (kind,)
    if kind != "SYSTEM":
        known = document.nodes if kind == "NODE" else document.links
        subject += (reference(words[2], kind.lower(), known),)
    name, sign, *given = words[1 + len(subject) :]
    variable = keyword(name, "attribute", _VARIABLES[kind])
    relation = keyword(sign, "comparison", _RELATIONS)
    value: Value
    if variable in ("TIME", "CLOCKTIME"):
        value = hours(given)
    elif variable == "STATUS":
        value = keyword(words[-1], "status", _STATUSES)
    else:
        value = number(words[-1], variable.lower())
    if variable in ("FILLTIME", "DRAINTIME") and document.nodes[words[2]].section == "JUNCTIONS":
        raise LineError(f"junction {shown(words[2])} has no {variable}", "Name a tank")
    return (*subject, variable, relation, value)


def _action(document: Document, words: tuple[str, ...]) -> tuple[Value, ...]:
    if len(words) != 6:
        raise LineError("an action has 6 words", "Write it like THEN PUMP P1 STATUS IS OPEN")
    link = reference(words[2], "link", document.links)
    document.switched.add(link)
    if words[5][:1].isalpha():
        return "LINK", link, "STATUS", "IS", keyword(words[5], "status", _STATUSES)
    if (setting := number(words[5], "setting")) < 0:
        raise LineError("the setting is negative", "Give 0 or more")
    return "LINK", link, "SETTING", "IS", setting
