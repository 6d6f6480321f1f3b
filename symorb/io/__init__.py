"""Files that people bring and take away: scenarios, element sets, tables, plots."""
