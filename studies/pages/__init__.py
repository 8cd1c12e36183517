"""The book's machinery: running notebooks, keeping their results, and putting them on pages."""
