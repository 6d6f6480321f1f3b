"""Whether two formulas are the same: a search for a point where they differ, and then a proof if one is in reach."""
