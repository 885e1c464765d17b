"""Speed, as ratios measured in one run. `make bench` runs every topic; `python -m benchmarks TOPIC...` runs some."""
