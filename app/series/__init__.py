"""A network's time series over many uploads: adding to them, correcting them, and choosing a run's part."""
