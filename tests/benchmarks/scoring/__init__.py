"""What the benchmarks share: the fits, their measures, their cache and the rewriting of pages."""
