"""The node: receive, estimate on a pool of threads, publish."""
