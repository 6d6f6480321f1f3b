"""Newton's method, continuation and shooting, for any system."""
