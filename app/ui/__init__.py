"""The controller's web UI: a few JSON routes, and static files that need no build step."""
