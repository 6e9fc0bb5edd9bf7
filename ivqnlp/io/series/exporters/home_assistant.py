"""The history that Home Assistant downloads, or gives through its REST API."""

import dataclasses

from ivqnlp.io.series.series_table import SeriesTable
from ivqnlp.io.tables.table import fold

_NAMES = ("entity id", "state", "last changed")


def from_home_assistant(table: SeriesTable) -> SeriesTable:
    """A row is written when a state changes. Entities follow each other, each at times of its own."""
    names = [fold(name) for name in table.names]
    if not set(_NAMES) <= set(names):
        return table
    entity, _, changed = map(names.index, _NAMES)
    entities = table.text(entity)
    # The API's short form names an entity only in its first record.
    filled = {entity: entities.mask(entities == "").ffill().fillna("")}
    # Its long form has further times, at which only an attribute may have changed.
    filled |= {at: table.text(changed) for at, name in enumerate(names) if name.startswith("last ")}
    return dataclasses.replace(table.with_cells(filled), labels=(entity,), logs_changes=True)
