"""The sizes at which one solver gives way to another. They follow from the solvers' speeds.

A model's own limits, which follow from its own costs, stand in its module.
"""

USUAL_NEIGHBORS = 30

# On a map, neighbours are quicker beyond so many rows, and predict as well. With more axes they
# lose a few percent, so each estimator stays exact for as long as it can afford to.
MOST_DENSE_ON_A_MAP = 400
MOST_AXES_OF_A_MAP = 3

# A rough fit is only a start, or one member of an average. Fewer neighbours serve, and so they
# are quicker from fewer rows on.
ROUGH_NEIGHBORS = 20
MOST_DENSE_IF_ROUGH = 250

PILOT_TERMS = 4000  # of a larger sample's likelihood, in the search for its highest hill
MOST_DENSE_DRAWN = 500  # points; more are quicker to draw one by one, given their neighbours
