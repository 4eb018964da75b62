"""Times as people and EPANET's files write them."""


def clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}"


def exact_clock(seconds: int) -> str:
    """With its seconds, if it has any."""
    return clock(seconds) + f":{seconds % 60:02}" * bool(seconds % 60)
