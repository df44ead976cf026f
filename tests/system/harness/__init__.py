"""Real processes on loopback, for the system tests and the benchmarks."""
