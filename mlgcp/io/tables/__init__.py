"""From bytes to a table. ``sources`` tells the formats apart, and each gives the `Table` of ``table``."""
