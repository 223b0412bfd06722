"""Benchmarks that hold real calls on loopback. See docs/benchmarks.md."""
