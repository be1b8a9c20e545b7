"""The running service: asyncio wiring, supervision and roles."""
