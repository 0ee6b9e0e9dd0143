"""The `nmos-mxl` application: the wiring between the `nmos` and `mxl` libraries. Nothing here is a public API."""

VERSION = "0.1.0"
