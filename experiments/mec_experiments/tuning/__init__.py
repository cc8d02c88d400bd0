"""The scripts that make what ships: policies, rules and prices."""
