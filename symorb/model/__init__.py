"""What users describe, and its resolution into numbers, tables and one symbolic term."""
