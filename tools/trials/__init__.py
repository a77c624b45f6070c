"""The scenes behind docs/accuracy.md. The tests run the same ones."""
