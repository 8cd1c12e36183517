"""Words, tables and pictures for results that it is handed. It computes no statistics."""
