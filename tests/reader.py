"""A report in a real browser, on the screen and on paper."""

import io
from contextlib import contextmanager

from pypdf import PdfReader

from ufls_andes.execution.workers import Workers
from ufls_andes.report.overview import Overview
from ufls_andes.report.study_page import report_html

A4_PX = 688
"""Its width within the margins."""
CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim().replaceAll('\\u00a0', ' ')))"


def page_of(results):
    with Workers(1) as workers:
        return report_html(Overview(results), workers)


def written(html, folder):
    (folder / "report.html").write_text(html, encoding="utf-8")
    return folder / "report.html"


@contextmanager
def opened(browser, path, address="", **options):
    """The page. Any console message, script error, dialog or request for another file fails the test."""
    page, trouble = browser.new_page(**options), []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith((path.as_uri(), "data:")) or trouble.append(r.url))
    page.goto(path.as_uri() + address)
    yield page
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.close()
    assert not trouble


def rows(page, table):
    return page.eval_on_selector_all(f"{table} tbody tr", CELLS)


def printed_pages(page):
    """The text of each A4 page, without white space, which a PDF keeps only as positions."""
    return [squeezed(sheet.extract_text()) for sheet in PdfReader(io.BytesIO(page.pdf(format="A4"))).pages]


def squeezed(text):
    return "".join(
        text.replace("\N{LATIN SMALL LIGATURE FI}", "fi").replace("\N{LATIN SMALL LIGATURE FL}", "fl").split()
    )
