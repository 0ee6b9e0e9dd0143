"""One adapter for each API. Each knows the engine and its own API, and no other adapter."""
