"""The [report] table."""

from ufls_andes.options.base import Idx, Options


class ReportOptions(Options):
    """The names on the report's first page. Those that are left out are blanks, to fill in by hand."""

    entity: Idx = ""
    prepared_by: Idx = ""
    reviewed_by: Idx = ""
    approved_by: Idx = ""
