"""SigMF recordings, archives and collections."""
