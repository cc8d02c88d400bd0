"""Problems over time that are declared by three functions: their episodes, rules and planners."""
