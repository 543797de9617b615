"""Measurements of skts beside its peers. Run them with `python -m benchmarks`."""
