"""The node: a graph of functions, an engine that runs it, and an adapter for each API."""
