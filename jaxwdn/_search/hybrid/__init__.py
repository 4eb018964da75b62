"""The default search: relaxation, integer programmes, annealing and swarms, on shared designs."""
