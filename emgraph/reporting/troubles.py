"""The sections that a report leads with: the busiest links, and the worst failures."""

from collections.abc import Callable, Sequence

from emgraph.reporting import numbers
from emgraph.reporting.drawing import label_of
from emgraph.reporting.findings import Failures, Findings, Loads
from emgraph.reporting.markup import Row, paragraph, section, table, text
from emgraph.reporting.numbers import amount, counted, percent
from emgraph.reporting.roads import Link, Road

Columns = dict[str, Callable[[Link], str]]


def _lead(sentence: str, alarming: bool = False) -> str:
    return f'<p class="lead{" alarming" * alarming}">{text(sentence)}</p>'


def _between(found: Findings, first: int, last: int, one_way: bool) -> str:
    return (" → " if one_way else " \N{EN DASH} ").join([found.names[first], found.names[last]])


def _table(found: Findings, roads: Sequence[Road], columns: Columns, failure: bool) -> str:
    if not roads:
        return ""
    # Traffic has a direction on any link. A failure that only separates pairs has none.
    sent = found.loads is not None and found.loads.measure != "routes"
    directed = (found.graph["directed"] and sent) if failure else (found.graph["directed"] or sent)

    joined = any(len(road.vertices) > 2 for road in roads)
    rows = []
    for rank, (worst, vertices) in enumerate(roads, 1):
        label, links = label_of(rank, failure), len(vertices) - 1
        course = _between(found, worst.src, worst.dst, directed)
        if links > 1:  # its other links may be busier the other way
            ends = _between(found, vertices[0], vertices[-1], False)
            course = f"{ends} ({links:,} links; worst {course})"
        figures = (figure(worst) for figure in columns.values())
        rows.append(Row([label, course, *figures], label, worst.alarming))
    return table(["#", "link or road" if joined else "link", *columns], rows, words=[1])


def loads_section(found: Findings, loads: Loads) -> str:
    summary, basis = loads.summary, "hop count" if found.hops else "weight"
    if loads.measure == "routes":
        note = f"How many pairs' shortest routes, by {basis}, cross each link."
        return section("Busiest links", *_routes(found, loads, note))
    title, columns = "Busiest links", dict[str, Callable[[Link], str]]()
    columns["traffic"] = lambda link: amount(link.amount)
    leads = []
    notes = [
        f"A total demand of {amount(summary['routed'])} follows shortest routes by {basis}.",
        "Each link is shown in its busier direction.",
    ]
    if loads.measure == "utilization":
        columns["capacity"] = lambda link: amount(link.amount / link.load)
        columns["utilization"] = lambda link: percent(link.load)
        peak = f"The highest utilization is {percent(summary.get('max_utilization', 0))}."
        if count := summary["overloaded"]:
            title = "Overloaded links"
            leads.append(
                _lead(f"{counted(count, 'link is', 'links are')} overloaded. {peak}", True)
            )
        elif loads.links:
            leads.append(_lead(f"No link is overloaded. {peak}"))
        if summary["unrated"]:
            notes.append("Some links that carry traffic have no capacity, and are left out.")
    elif loads.links:
        leads.append(_lead(f"The busiest link carries {amount(loads.links[0].amount)}."))
    if summary["unroutable"]:
        leads.append(_lead(f"A demand of {amount(summary['unroutable'])} has no route.", True))
    return section(title, *leads, paragraph(*notes), _table(found, loads.roads, columns, False))


def _routes(found: Findings, loads: Loads, note: str) -> list[str]:
    summary = loads.summary
    if not loads.links:
        return [paragraph(f"No {'' if summary['exact'] else 'sampled '}route crosses a link.")]

    def estimate(link: Link) -> tuple[str, str]:
        return numbers.estimate(link.load, *(bound or 0 for bound in link.figures))

    columns: Columns = {"routes": lambda link: amount(link.load)}
    about, precision = "", "The counts are exact."
    if not summary["exact"]:
        columns = {"routes": lambda link: estimate(link)[0], "bounds": lambda it: estimate(it)[1]}
        about = "about "
        precision = (
            f"From {counted(summary['samples'], 'sample')}; all bounds hold together with 99% "
            f"confidence.{'' if summary['converged'] else ' More samples would narrow them.'}"
        )
    most = columns["routes"](loads.links[0])
    return [
        _lead(f"The busiest link carries {about}{most} route{'s' * (most != '1')}."),
        paragraph(note, precision),
        _table(found, loads.roads, columns, False),
    ]


def failures_section(found: Findings, failures: Failures) -> str:
    title = "Worst failures"
    if failures.refusal:
        return section(title, paragraph(f"These were not worked out: {failures.refusal}"))
    if found.loads and found.loads.measure != "routes":
        return section(title, *_rerouted(found, failures))
    if not failures.roads:
        return section(title, _lead("No single link's failure cuts any vertices off."))
    worst = counted(int(failures.roads[0].worst.load), "pair")
    ignored = "Direction is ignored." * found.graph["directed"]
    return section(
        title,
        _lead(f"One link's failure can cut off {worst} of vertices."),
        paragraph("The links that have no way around them.", ignored),
        _table(found, failures.roads, {"pairs cut off": lambda link: amount(link.load)}, True),
    )


def _rerouted(found: Findings, failures: Failures) -> list[str]:
    if not failures.roads:
        return [_lead("No single link's failure cuts off a demand or lengthens a route.")]
    cost, worst = failures.summary["cost"], failures.roads[0].worst

    def rise(link: Link) -> str:
        change = link.figures[1] or 0
        return percent(change / cost) if cost else amount(change)

    columns: Columns = {}
    lead = f"No single failure cuts off a demand. The worst raises the cost by {rise(worst)}."
    if worst.alarming:
        columns["cut off"] = lambda link: amount(link.figures[0] or 0)
        lead = f"One link's failure can cut off a demand of {amount(worst.load)}."
    elif not worst.load:
        lead = "No single failure cuts off a demand or lengthens a route."
    columns["cost rise"] = rise
    if worst.figures[2] is not None:
        columns["highest utilization"] = lambda link: percent(link.figures[2] or 0)
    if fullest := failures.fullest:
        name = _between(found, fullest.src, fullest.dst, found.graph["directed"])
        lead += f" Without {name}, utilization reaches {percent(fullest.figures[2] or 0)}."
    note = (
        "Each link fails alone, and its traffic takes the shortest routes that remain. "
        f"The cost, now {amount(cost)}, is the sum of amount times route length."
    )
    return [
        _lead(lead, worst.alarming),
        paragraph(note),
        _table(found, failures.roads, columns, True),
    ]
