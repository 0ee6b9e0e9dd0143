"""Inside the fork server and its workers."""
