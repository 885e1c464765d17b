"""Random days at a desk, with every kind of event, and a plain twin of what they do to the books."""

import random
from collections import defaultdict

from monitor.domain.portfolio import Row
from tests.support.monitors import event, when

NAMES = [f"N{number}" for number in range(12)]
BOOKS = ("main", "other")
SETTINGS = {
    "totals": {"firm": ["desk", "main"], "desk": ["main", "other"]},
    "indices": {"IX": NAMES[4:8]},
    "ratings": {"A": 0.001, "BB": 0.01, "CCC": 0.2},
}
FILE = [Row(name, 1e6, 0.02, 0.6, BOOKS[place % 2]) for place, name in enumerate(NAMES[:8])]


def every_kind(seed, days=40):
    """Many share an instant. No two contradict each other, which only their order could settle."""
    draw = random.Random(seed)

    def about(kind, names=NAMES, **fields):
        return event(kind, draw.randrange(days), draw.choice(names), draw.choice(["", "", "10:00:00"]), **fields)

    def maybe(**fields):
        return {key: value for key, value in fields.items() if draw.random() < 0.3}

    def terms():
        given = maybe(pd=draw.choice([0.01, 0.05]), lgd=0.4, rating=draw.choice(["A", "CCC"]), sector="S")
        return {"exposure": draw.randint(-5, 9) * 1e5, "book": draw.choice(BOOKS), **given, **maybe(maturity=when(25))}

    def row(name):
        given = {"rating": "D"} if draw.random() < 0.04 else {"pd": draw.choice([0.01, 0.03])}
        return {"name": name, "exposure": draw.randint(-3, 9) * 1e5, **given, **maybe(lgd=0.5, isin=f"US{name}")}

    holdings = [
        event("holdings", day, book=book, rows=[row(name) for name in draw.sample([*NAMES, "IX"], 7)])
        for day in draw.sample(range(days), 3)
        for book in draw.sample(BOOKS, draw.randint(1, 2))
    ]
    last = holdings.pop()
    events = holdings + [
        {**last, "rows": last["rows"][part - 1 :: 2], "load": "L", "part": part, "parts": 2} for part in (1, 2)
    ]
    events += [about("trade", [*NAMES, "IX", "USN3"], id=f"T{number}", **terms()) for number in range(20)]
    events += [
        about("trade", id=f"T{number}", revision=revision, **terms()) for number, revision in ((1, 1), (1, 2), (2, 5))
    ]
    events += [event("cancel", days - 1, id=one, revision=1) for one in ("T3", "T2", "N5", "S", "I1", "nothing")]
    positions = {
        (one["name"], one["time"]): one for one in (about("position", [*NAMES, "IX"], **terms()) for _ in range(10))
    }
    traded = {(one.get("name", "").removeprefix("US"), one["time"]) for one in events}
    events += [one for slot, one in positions.items() if slot not in traded]
    events += [about("rating", rating=draw.choice(["A", "BB", "CCC", "CCC", "SD", "NR"])) for _ in range(10)]
    events += [about("default", [*NAMES, "X", "USN2"], **maybe(recovery=0.3, revision=1)) for _ in range(6)]
    events += [about(kind) for kind in ("retraction", "retraction", "emergence", "emergence")]
    events += [event("index", day, level=1000 + day, id=f"I{day}") for day in (1, 9)]
    events += [event("index", 9, level=900, id="I9", revision=1), event("shock", 7, id="S"), event("shock", 8)]
    events += [event("spread", draw.randrange(days), name, bp=150) for name in ("N0", "USN1")]
    return events + draw.sample(events, 5)


def simple_kinds(seed, days=40):
    """Holdings, positions, trades and defaults, each at an instant of its own and in the order of time."""
    draw = random.Random(seed)
    events = []
    for day in range(days):
        book = draw.choice(BOOKS)
        kind = draw.choices(["holdings", "position", "trade", "default"], [2, 3, 8, 1])[0]
        if kind == "holdings":
            rows = [{"name": name, "exposure": draw.randint(-3, 9) * 1e5, "pd": 0.02} for name in draw.sample(NAMES, 6)]
            events.append(event(kind, day, book=book, rows=rows))
        else:
            sizes = {"recovery": 0.25} if kind == "default" else {"exposure": draw.randint(-5, 9) * 1e5, "pd": 0.02}
            events.append(event(kind, day, draw.choice(NAMES), book=book, **sizes))
    return events


def plain_books(events):
    """Of `simple_kinds`: each book's exposure to each living name, and its realised loss."""
    books = {book: defaultdict(float, {row.name: row.exposure for row in FILE if row.book == book}) for book in BOOKS}
    losses = dict.fromkeys(BOOKS, 0.0)
    defaulted = set()
    for one in events:
        if one["type"] == "holdings":
            books[one["book"]] = defaultdict(float, {row["name"]: row["exposure"] for row in one["rows"]})
        elif one["type"] != "default":
            before = books[one["book"]][one["name"]] if one["type"] == "trade" else 0.0
            books[one["book"]][one["name"]] = before + one["exposure"]
        elif one["name"] not in defaulted:
            defaulted.add(one["name"])
            losses = {book: loss + 0.75 * books[book][one["name"]] for book, loss in losses.items()}
    return {
        book: {name: size for name, size in held.items() if size and name not in defaulted}
        for book, held in books.items()
    }, losses
