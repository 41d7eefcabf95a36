"""Tuned special cases, each tested against the general route.

A kernel is here only if it is several times as fast as the general solver on a common case. It
never decides a result alone: it either vouches for its answer or returns None, and the general
solver then does the work. Deleting this folder would change no result beyond its stated error.

There is one hook, the decorator `fast_path` of `_hook.py`. To add a kernel:

1. Write it in this folder as a function that returns None for any case in which it cannot vouch
   for the promised digits, and decorate it with `@fast_path`.
2. Call it from the solver that it shortens, never from a chart. For an ARL that place is
   `Law.quick_mean`, which `RunLength.mean` asks first, and which returns the ARL and its absolute
   error. For many laws at once, as in an average over Phase I, it is `Scheme.measured`.
3. Add a case to tests/solvers/fast/test_kernels.py, which computes it again within
   `general_route()`, where every kernel returns None, and compares the two.
"""
