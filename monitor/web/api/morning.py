"""The route of the morning report."""

from typing import Annotated, Literal

from msgspec import Meta

from monitor.desk.paging import Request, Text
from monitor.morning.contents import stored_report
from monitor.morning.forms import FORMS
from monitor.web.api.endpoint import Download, Endpoints
from monitor.web.api.resolver import At, Resolver, moment

endpoints = Endpoints()


class MorningQuery(Request, frozen=True, kw_only=True):
    format: Literal["html", "xlsx"] = "html"
    since: Annotated[Text | None, Meta(description="ISO 8601. Where moves start. Unset: a weekday earlier.")] = None


@endpoints.get("/morning-report", "slow")
def morning_report(resolver: Resolver, at: At, query: MorningQuery) -> Download:
    """The morning report on every book and total, as one page that needs nothing else, or as a workbook."""
    times = moment("as_of", at.as_of), moment("since", query.since)
    report = stored_report(resolver.archive, *times, simulated=resolver.worker.simulated)
    form = FORMS[query.format]
    return Download(report.file_name(query.format), form.media_type, form.render(report))
