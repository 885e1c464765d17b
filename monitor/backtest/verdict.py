"""What a backtest found, in plain words.

A VaR fails if so many exceptions would come by chance less than 5% of the time. Where one finding covers several VaRs,
they share that 5%.
"""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from filters.base import PlainData
from filters.fitters.base import SIGNIFICANT
from monitor.backtest.summary import counted, percent
from monitor.fit.calibration import chance_of_at_least

FAR_TOO_FEW = 5.0
"""A book with this many times fewer defaults than expected is probably not covered by the files."""
FEWEST_EXPECTED = 10.0
WELL_QUOTED = 0.9

Result = Literal["passed", "failed", "not tested", "caution"]


class Judgement(NamedTuple):
    subject: str
    result: Result
    text: str


def verdict(document: PlainData) -> PlainData:
    """Give a backtest's `result`, a `summary` of a sentence or two, and the `findings` behind it."""
    findings = [*_counts(document), *_books(document), *_groups(document), *_spreads(document)]
    failed, untested, passed = (
        [one.subject for one in findings if one.result == result] for result in ("failed", "not tested", "passed")
    )
    result = "failed" if failed else "not tested" if not passed else "incomplete" if untested else "passed"
    parts = (("Failed", failed), ("Not tested", untested), ("Passed", passed))
    summary = " ".join(f"{title}: {_listed(subjects)}." for title, subjects in parts if subjects)
    return {"result": result, "summary": summary, "findings": [one._asdict() for one in findings]}


def _listed(subjects: list[str], most: int = 5) -> str:
    return "; ".join(subjects[:most]) + (f"; and {len(subjects) - most:,} more" if len(subjects) > most else "")


def _counts(document: PlainData) -> Iterator[Judgement]:
    if not document["has_defaults"]:
        yield Judgement("the forecasts of defaults", "not tested", "The files hold no default.")
        return
    if (gain := document["gain_over_baseline"]) and (error := gain["standard_error"]):
        mean = gain["mean"]
        how = "better than" if mean > 2 * error else "worse than" if mean < -2 * error else "about as well as"
        yield Judgement(
            "the monthly forecasts",
            "failed" if mean < -2 * error else "passed",
            f"The models forecast each month's defaults {how} a standard time-series model: their log score "
            f"differs by {mean:+.3f} a month, with a standard error of {error:.3f}.",
        )
    tests = {horizon: test for horizon, test in document["count_var"].items() if test}
    yield _exceptions("the VaR of the count of defaults", {_label(key, test): test for key, test in tests.items()})
    checks = document["time_change"]["out_of_sample"]
    if checks and all(check["rejected"] for check in checks.values()):
        text = "No model explains on which days the defaults came: the time-change test rejects them all."
        yield Judgement("the timing of defaults", "caution", text)


def _books(document: PlainData) -> Iterator[Judgement]:
    for book, names in document["names"].items():
        subject = f"the loss VaR of {book}"
        horizons = document["loss_var"].get(book, {})
        tests = {_label(horizon, test): test for horizon, one in horizons.items() for test in one["levels"].values()}
        if not names["held"]:
            yield Judgement(subject, "not tested", "It held nothing when any of the scored quarters began.")
        elif not names["in_files"]:
            text = (
                f"The files rate none of its {names['held']:,} names and report a default of none, so it could not "
                "have lost. Check that they cover these names, and spell them alike."
            )
            yield Judgement(subject, "not tested", text)
        elif not tests:
            yield Judgement(subject, "not tested", "No horizon ended within the history while it held anything.")
        else:
            finding = _exceptions(subject, tests)
            came = f"Its names had {counted(names['defaults'], 'default')}, against {names['expected']:,.1f} expected."
            text = f"{finding.text} {came}"
            too_few = names["expected"] >= max(FEWEST_EXPECTED, FAR_TOO_FEW * names["defaults"])
            if finding.result == "passed" and too_few:
                yield Judgement(
                    subject, "not tested", f"{text} Either its pds are far too high, or the files miss most."
                )
            else:
                yield finding._replace(text=text)


def _groups(document: PlainData) -> Iterator[Judgement]:
    for kind in ("grade", "sector"):
        if tests := {f"of {group}": one["var"] for group, one in document[f"by_{kind}"].items()}:
            yield (finding := _exceptions(f"the one-year VaR by {kind}", tests))
            if kind == "sector" and finding.result == "passed":
                yield from _sectors_together(list(tests.values()))


def _sectors_together(tests: list[PlainData]) -> Iterator[Judgement]:
    """Warn if sectors that each pass have many exceptions in all. They share the cycle, so this is no exact test."""
    exceeded, years = (sum(test[key] for test in tests) for key in ("exceeded", "windows"))
    if chance_of_at_least(exceeded, years, tests[0]["level"]) < SIGNIFICANT:
        usual = (1 - tests[0]["level"]) * years
        text = f"Their VaRs were exceeded in {exceeded:,} of {years:,} years, where {usual:.2g} would be usual."
        yield Judgement("the sectors together", "caution", text)


def _spreads(document: PlainData) -> Iterator[Judgement]:
    for book, horizons in document["spread_var"].items():
        subject = f"the spread VaR of {book}"
        tests = {_label(horizon, test): test for horizon, one in horizons.items() for test in one["levels"].values()}
        if not tests:
            yield Judgement(subject, "not tested", "None of its names is quoted on enough consecutive trading days.")
        else:
            finding = _exceptions(subject, tests)
            remarks = [finding.text, *_spread_remarks(tests)]
            if (quoted := max(one["quoted_share"] for one in horizons.values())) < WELL_QUOTED:
                remarks.append(f"Only {quoted:.0%} of its exposure had fresh quotes.")
            yield finding._replace(text=" ".join(remarks))


def _spread_remarks(tests: Mapping[str, PlainData]) -> Iterator[str]:
    for label, test in tests.items():
        if light := test["traffic_light"]:
            yield f"Basel's traffic light ends {light['last']}, and at its worst was {light['worst']}."
        is_rare = test["separate_exceeded"] < (1 - test["level"]) * test["separate_windows"]
        if is_rare and test["p_values"]["kupiec"] * len(tests) < SIGNIFICANT:
            yield f"The VaR {label} was exceeded so seldom that it is probably too high."


def _label(horizon: str, test: PlainData) -> str:
    return f"at {horizon} and {percent(test['level'])}"


def _exceptions(subject: str, tests: Mapping[str, PlainData]) -> Judgement:
    """Judge some VaRs together, by the one whose exceptions are the least likely. Their keys follow "the VaR"."""
    label, worst = min(tests.items(), key=lambda item: (item[1]["pooled"]["p_value"], -item[1]["exceeded"]))
    if not any(test["exceeded"] for test in tests.values()):
        windows = max(test["separate_windows"] for test in tests.values())
        weak = " So few can show only a gross error." if windows * (1 - worst["level"]) < 1 else ""
        return Judgement(subject, "passed", f"It was never exceeded, in {counted(windows, 'separate period')}.{weak}")
    chance = worst["pooled"]["p_value"]
    fails = chance * len(tests) < SIGNIFICANT
    text = f"The VaR {label} was exceeded in {worst['exceeded']:,} of {counted(worst['windows'], 'period')}"
    if worst["windows"] != worst["separate_windows"]:
        text += f" that overlap, which count as {worst['pooled']['exceeded']:,} of {worst['separate_windows']:,}"
    among = f" among {len(tests)} VaRs" if len(tests) > 1 else ""
    judgement = "too often" if fails else f"within chance{among}"
    return Judgement(subject, "failed" if fails else "passed", f"{text}: {judgement} (p = {chance:.2g}).")
