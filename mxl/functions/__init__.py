"""The built-in types, one module each, written on the same API as a user's function.

Module `a_b` is the type `a_b`, and holds a function `a_b` or a class `AB`. Nothing else needs to know of it.
A constructor here changes nothing outside its process, since `nmos-mxl check` runs it.
"""
