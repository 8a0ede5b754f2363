"""Benchmarks. Each module is a subject, whose measure() returns a dict of figures."""
