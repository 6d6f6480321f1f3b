"""Jobs on formulas: checking, compiling and generating them."""
