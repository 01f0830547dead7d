"""From arguments to a problem in the core.

`fields` reads the core's table, by which `arguments` and `limits` check what is given. `layout` gives the limits
their rows, and `workspace` puts the problem into the core and changes it there. `stored` is its form in a pickle.
"""
