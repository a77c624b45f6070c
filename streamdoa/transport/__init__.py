"""ZeroMQ sockets, and the small API for sending frames and reading results."""
