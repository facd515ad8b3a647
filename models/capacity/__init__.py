"""How many servers are enough: Erlang's formulas, and the search for a plan."""
