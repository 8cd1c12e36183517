"""From a table to a pattern. Each step leaves out some of the `Rows`, and says so in their `Reading`."""
