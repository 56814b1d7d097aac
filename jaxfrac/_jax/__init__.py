"""Pytrees, tracing, compiling and batching."""
