"""Speed and memory against their targets. Run `make bench` on an idle machine; doc/benchmarks.md has the method."""
