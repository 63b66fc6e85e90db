"""A module for each format that holds a clinic's events or sleep stages."""

from apnealab.io.readers.scoring import (
    audacity,
    domino,
    event_table,
    hypnogram,
    luna,
    oscar,
    sciencedb,
    ucd,
    xml_scoring,
)

#: Readers that know their format by a signature.
SIGNED = (xml_scoring.read, sciencedb.read, domino.read, ucd.read_events, luna.read, oscar.read)
#: Readers that go by a pattern, which a table of signals could also fit.
PATTERNED = (event_table.read, audacity.read, hypnogram.read)
