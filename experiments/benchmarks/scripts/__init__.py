"""Programs that the benchmarks run in a new process, with another checkout or interpreter."""
