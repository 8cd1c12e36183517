"""Tests of pairs of types that use no model, and comparisons of groups."""
