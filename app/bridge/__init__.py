"""`nmos-mxl bridge`: replicas of other hosts' flows for this host's receivers, and this host's flows for theirs."""
