"""Speed against peers. Run ``python -m tests.benchmarks [section ...]``."""
