"""The default search. `strategy.py` says which of its parts a problem gets."""
