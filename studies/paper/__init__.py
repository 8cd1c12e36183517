"""The paper's own studies: its designs, its published tables, its baseline, and our verdicts."""
