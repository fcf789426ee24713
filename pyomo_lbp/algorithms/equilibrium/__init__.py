"""Algorithm 1 of Campêlo and Scheimberg, in the order in which to read it.

polyhedra    Z, S, and the faces Z(s) and S(z)
first_steps  steps 0, 1 and 2: from the leader's relaxation to a first equilibrium point
descent      step 3, and back to step 2
edges        the test inside step 3: min s_i over S(z)
"""
