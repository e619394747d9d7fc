"""Arrays in, arrays out. Private; imports neither pandas nor statsmodels.

Notation: the distinct x are the *times*, numbered by *rank*. Window ``i`` holds the ranks
``lo[i] <= j < hi[i]``. ``J`` is the 0/1 matrix of that relation and is never formed.
"""
