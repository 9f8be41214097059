"""Many related problems: in series, each starting from the last, or in parallel."""
