"""The default search: relaxations, integer programmes and swarms that share their best designs."""

from jaxwdn._search.hybrid.series import search

__all__ = ["search"]
