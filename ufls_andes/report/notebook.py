"""Results in a notebook."""

from html import escape

from ufls_andes.report.summary import summary
from ufls_andes.results import Results


def results_html(results: Results) -> str:
    return f"<pre>{escape(summary(results))}</pre>"
