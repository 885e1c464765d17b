import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["no_proxy"] = "127.0.0.1,localhost"

pytest_plugins = [
    "tests.support.servers",
    "tests.support.workers",
    "tests.support.desk",
    "tests.support.fitting",
    "tests.support.browser",
]

SLOWEST = ("test_banks.py", "test_dashboard.py", "test_reference.py", "test_failover.py", "test_manual.py")


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no process is left to run one alone at the end."""
    items.sort(key=lambda item: item.path.name not in SLOWEST)


def pytest_terminal_summary(terminalreporter):
    from tests.support.needs import NO_SHARED

    skipped = [report for report in terminalreporter.stats.get("skipped", []) if NO_SHARED in str(report.longrepr)]
    if skipped:
        terminalreporter.write_line(f"{len(skipped)} tests were skipped because {NO_SHARED}.")
