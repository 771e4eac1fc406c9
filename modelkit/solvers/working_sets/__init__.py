"""Methods for sparse answers, which solve on a few entries at a time."""
