"""The sections on the communities, and on how the graph differs from a random one."""

from emgraph.reporting import charts
from emgraph.reporting.findings import Communities, Findings
from emgraph.reporting.markup import Row, image, paragraph, section, table
from emgraph.reporting.numbers import amount, counted, percent

_CLUSTERED, _NEAR, _HUBS = 5, 2, 3  # ratios to the random graph that are worth a sentence


def communities_section(found: Findings, parts: Communities | str) -> str:
    if isinstance(parts, str):
        return section("Communities", paragraph(parts))
    count, n = parts.summary["communities"], found.graph["vertices"]
    words = paragraph(
        f"Leiden's method finds {counted(count, 'community', 'communities')}, with a modularity "
        f"of {parts.summary['modularity']:.3f}.",
        "Weights and direction are ignored.",
        f"These are the {len(parts.largest):,} largest." * (1 < len(parts.largest) < count),
    )
    rows = (Row((name, f"{size:,}", percent(size / n))) for name, size in parts.largest)
    chart = ""
    if len(parts.sizes) >= charts.LEAST_BARS:
        sizes = charts.power_histogram(parts.sizes, "community size", "communities")
        chart = f'<div class="charts">{image("Communities", sizes)}</div>'
    listed = table(("smallest id", "vertices", "share"), rows, words=[0])
    return section("Communities", words, listed, chart)


def profile_section(profile: dict[str, float] | str) -> str:
    title = "Beside a random graph"
    if isinstance(profile, str):
        return section(title, paragraph(profile))
    figures = {
        "mean degree": ("simple_mean_degree", "simple_mean_degree"),
        "deviation of the degrees": ("degree_deviation", "random_degree_deviation"),
        "greatest degree": ("hub_degree", "random_hub_degree"),
        "average clustering": ("average_clustering", "random_clustering"),
        "mean distance in hops": ("mean_distance", "random_mean_distance"),
    }
    rows = (
        Row(
            (label, *("none" if profile[name] is None else amount(profile[name]) for name in names))
        )
        for label, names in figures.items()
    )
    clustered = profile["average_clustering"] > _CLUSTERED * profile["random_clustering"]
    near = (profile["mean_distance"] or 0) <= _NEAR * (profile["random_mean_distance"] or 0)
    hubs = profile["hub_degree"] > _HUBS * profile["random_hub_degree"]
    words = paragraph(
        "The random graph has as many vertices and edges. Direction and self-loops are ignored.",
        "This is a small world: far more clustered, with similar distances." * (clustered and near),
        "It has hubs that chance would not give." * hubs,
        "The mean distance is from a sample." * (not profile["mean_distance_exact"]),
    )
    return section(title, words, table(("", "this graph", "random"), rows, words=[0]))
