"""What stands behind `linsolve.compiled`: the cache, the second process and the interpreter."""
