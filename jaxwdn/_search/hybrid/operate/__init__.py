"""The parts that decide how pumps run, while all that is built stays as it is."""
