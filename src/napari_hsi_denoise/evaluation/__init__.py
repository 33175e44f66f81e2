"""Judging a result: metrics, simulated noise, the benchmark table, diagnostics and the report."""
