"""The service as roles on several machines, joined by NATS: pickers, deciders, workers and web."""
