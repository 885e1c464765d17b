"""The files that a morning report can be, by their suffix."""

from collections.abc import Callable
from typing import NamedTuple

from monitor.morning.page import report_page
from monitor.morning.table import MorningReport
from monitor.morning.workbook import report_workbook


class ReportForm(NamedTuple):
    media_type: str
    render: Callable[[MorningReport], bytes]


FORMS = {
    "html": ReportForm("text/html", report_page),
    "xlsx": ReportForm("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", report_workbook),
}
