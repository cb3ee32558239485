"""The state that the current format holds for each estimator; the manual lists it from here.

Once a format is released, any change to these names or to their meaning needs a new format.
"""

from . import copula, dynamic, generator, kriging, multiresolution, networks, space_time

SCHEMAS = {
    name: schema
    for family in (generator, copula, multiresolution, kriging, space_time, networks, dynamic)
    for name, schema in family.SCHEMAS.items()
}
