"""The paper's questions, one to a script, and the benchmarks. `python -m experiments` redraws the paper."""
