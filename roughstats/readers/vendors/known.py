"""The list of vendors whose option files need rules of their own."""

from roughstats.readers.table.table import Table
from roughstats.readers.vendors import cboe, optionmetrics
from roughstats.readers.vendors.vendor import Vendor

_VENDORS = (cboe.QUOTE_TABLE, cboe.DATASHOP, optionmetrics.IVY_DB)
_ANY_OTHER = Vendor(lambda table: True)


def vendor_of(table: Table) -> Vendor:
    """Return the rules of the first vendor that recognises the table, or rules that change nothing."""
    return next((each for each in _VENDORS if each.recognises(table)), _ANY_OTHER)
