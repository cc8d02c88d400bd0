"""The references of a declared model, which come from its `step` alone: `dp`, `best` and `bound`.

`alone` plays one agent by itself, `table` stores what that gives, and `induction` solves the table.
`relaxation` puts prices on what the agents share, and `inequality` tests the bound that results.
`study` fits what a whole scenario needs, and `references` makes solvers of it all.
"""
