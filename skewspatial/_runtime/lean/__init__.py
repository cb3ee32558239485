"""A target for Numba that compiles our loops several times sooner, to the same effect.

Numba optimises each function that a loop calls, its own `np.empty` included, makes machine code of
it, and does both again inside every caller. Here a function only becomes a *part*: LLVM's
intermediate code, in fewer instructions than Numba would write. A loop that Python calls is linked
with its parts and optimised once. Other users of Numba in the process see none of this.
"""
