"""The cost of a sparse gain on a large network, estimated from probes."""
