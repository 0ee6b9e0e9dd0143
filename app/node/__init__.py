"""The node: NMOS activations on one side, MXL workers on the other."""
