"""The EWMA, CUSUM and Shiryaev-Roberts schemes, for points with a continuous law.

Each is written as a recursion x' = carry(x) + increment, which solvers/integral/nystrom solves.
The commonest cases go first to a kernel of solvers/fast. A lower chart is the upper chart of the
points' negatives, which a `sign` of -1 says.
"""
