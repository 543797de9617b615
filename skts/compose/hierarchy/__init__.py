"""The structure, the sums and the mathematics behind `HierarchicalForecaster`."""
