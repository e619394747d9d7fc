"""How long does AIDS take to develop after an infected transfusion?

A patient is in these data only if diagnosed during the 54 months of the registry, so long
incubation times are badly under-represented.
"""

import dtsurv

aids = dtsurv.datasets.load("aids")
results = dtsurv.fit("x ~ 1", u="u", v="v", data=aids)
print(results.summary())

results.plot().savefig("quickstart.png")
print("\nThe plot is in quickstart.png")
