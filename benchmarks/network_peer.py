"""Ciw's side of networks.py, run in the peers' environment: a task as JSON in, a result as JSON out."""

import json
import sys
import time
from importlib import import_module
from typing import Any

import numpy as np


def run(task: dict[str, Any]) -> dict[str, Any]:
    ciw, until = import_module("ciw"), task["until"]
    names = [f"category {number}" for number in range(len(task["rates"]))]

    def by_category(build: Any) -> dict[str, Any]:
        return {name: build(number) for number, name in enumerate(names)}

    later = [None] * (len(task["servers"]) - 1)
    patience = task["patience"] and by_category(
        lambda c: [ciw.dists.Exponential(1 / task["patience"][c]), *later]
    )
    network = ciw.create_network(
        arrival_distributions=by_category(lambda c: [ciw.dists.Exponential(task["rates"][c]), *later]),
        service_distributions=by_category(lambda _: [ciw.dists.Gamma(2, mean / 2) for mean in task["means"]]),
        routing=by_category(lambda _: task["routes"]),
        priority_classes=by_category(lambda c: c),
        number_of_servers=task["servers"],
        queue_capacities=[float("inf")] + [0] * len(later),
        **({"reneging_time_distributions": patience} if patience else {}),
    )
    ciw.seed(0)
    seconds, stays, figures = 0.0, 0, []
    for _ in range(task["replications"]):
        started = time.process_time()
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(until)
        records = simulation.get_all_records()
        seconds, stays = seconds + time.process_time() - started, stays + len(records)
        first = [record for record in records if record.node == 1]
        waits = [[r.waiting_time for r in first if r.customer_class == name] for name in names]
        gave_up = np.mean([record.record_type == "renege" for record in first])
        figures.append(
            [*map(np.mean, waits), gave_up, np.mean(np.nan_to_num([r.time_blocked for r in first]))]
        )
    return {"speed": stays / seconds, "figures": figures}


if __name__ == "__main__":
    print(json.dumps(run(json.load(sys.stdin))))
