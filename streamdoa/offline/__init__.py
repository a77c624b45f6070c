"""Files through the pipeline: `process` and `replay`."""
