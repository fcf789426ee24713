"""Bilevel presolve: from a problem as written to the form that the methods look at.

The docstring of each reduction says why it is valid. All the arguments rest on four rules.

1. A follower is changed only on the grounds of its own rows, bounds and costs, and of the bounds on the
   leader's decision. Its optimal responses stay the same at every decision, so both tie rules are served.
2. The leader's rows and costs change nothing but the leader's own columns and rows.
3. A row with a `DualOf` is kept, and is never the ground for a change to its follower. So the follower's
   optimal cost stays the same function of that row's side, and the row keeps its duals.
4. A column in a follower's product of two responses, or in a rival's row, is *pinned*: it is never removed or
   given another meaning. A row with a rival's column is kept like one with a dual. So each player faces the
   same problem at every choice of the others, and the equilibria stay the same.

The other duals and the reduced costs need no way back, since verification solves the followers as written.
"""
