"""The causal, deterministic core: packets and a time go in, solutions and forecasts come out."""
