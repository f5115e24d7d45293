"""Research reports and benchmarks. `python -m reports` rebuilds them."""
