"""Mean elements, and flights in them."""
