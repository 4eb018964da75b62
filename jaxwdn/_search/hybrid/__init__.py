"""The default search: relaxation, integer programmes, annealing and swarms, on shared designs."""

from jaxwdn._search.hybrid.series import search

__all__ = ["search"]
