"""Scripts that time nothing. In benchmarks/, run one as `python -m studies.figure`."""
