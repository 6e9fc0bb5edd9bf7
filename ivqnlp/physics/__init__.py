"""Each law of the site, once: the cell, the converter, the buses, the bill, the limits and the links."""
