"""Sources, validation, groups and buckets, and the store."""
