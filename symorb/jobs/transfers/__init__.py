"""Low-thrust transfers: a solver for each method makes a plan, which is then flown in the full equations."""
