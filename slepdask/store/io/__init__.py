"""Files: where they lie, how a chunk is encoded, and how Zarr sees them."""
