"""The response of a model to a unit release: traced for `breakthrough`, in NumPy for a search."""
