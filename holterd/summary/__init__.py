"""A recording's episodes and figures, from its reviewed beats and alerts. See docs/report.md.

The station, the report, the exports and Python all read them here. A `Subject` is gathered from a file or
from the store, a `Summary` is worked out from it, and `figures` gives that as one row.
"""
