"""The time of one call on an open graph of 50 vertices, where nearly all of it is overhead."""

import statistics
import time

from bench.harness import parser, print_table, workspace

CALLS = 3000


def main() -> None:
    import emgraph as eg

    with workspace(parser(__doc__).parse_args().data, 0) as folder:
        links = [(v, (v + step) % 50, 1 + v % 7) for v in range(50) for step in (1, 9)]
        graph = eg.import_edges(links, folder / "small.emg")
        calls = {
            "route to itself": lambda: eg.route(graph, 3, 3),
            "route": lambda: eg.route(graph, 3, 28),
            "bfs": lambda: eg.bfs(graph, 3),
        }
        times: dict[str, list[float]] = {title: [] for title in calls}
        for title, call in calls.items():
            for _ in range(CALLS):
                started = time.perf_counter()
                call()
                times[title].append(1000 * (time.perf_counter() - started))
    print_table(("call", "median ms"), [(it, statistics.median(own)) for it, own in times.items()])


if __name__ == "__main__":
    main()
