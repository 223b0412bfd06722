"""Calls from homes and offices made of network namespaces. Every module's `CASES` is found by `run`."""
