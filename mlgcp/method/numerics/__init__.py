"""The arithmetic beneath the method's steps. It sees arrays, and can be skipped on a first reading."""
