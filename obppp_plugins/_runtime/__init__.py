"""Threads, executors, memory, cancelling, progress and caches."""
