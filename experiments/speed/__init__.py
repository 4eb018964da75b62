"""The measurements of `experiments.throughput`."""
