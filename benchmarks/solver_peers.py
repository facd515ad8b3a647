"""The peers' side of solvers.py, run in their own environment: a task as JSON in, a result as JSON out."""

import json
import sys
import time
from importlib import import_module
from typing import Any

import numpy as np


def ciw_run(task: dict[str, Any]) -> dict[str, Any]:
    ciw = import_module("ciw")
    service = ciw.dists.Lognormal(-0.5, 1) if task["lognormal"] else ciw.dists.Exponential(1)
    patience = {"reneging_time_distributions": [ciw.dists.Exponential(0.5)]} if task["impatient"] else {}
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(task["rate"])],
        service_distributions=[service],
        number_of_servers=[task["servers"]],
        **patience,
    )
    ciw.seed(0)
    started, customers, present = time.perf_counter(), 0, []
    while customers < 40_000:
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(task["until"])
        customers += simulation.nodes[0].number_of_individuals
        present.append(simulation.nodes[1].number_of_individuals)
    return {"speed": customers / (time.perf_counter() - started), "mean": float(np.mean(present))}


def line_run(task: dict[str, Any]) -> dict[str, Any]:
    line = import_module("line_solver")
    model = line.Network("model")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    if task["servers"]:
        station = line.Queue(model, "station", line.SchedStrategy.FCFS)
        station.setNumberOfServers(task["servers"])
    else:
        station = line.Delay(model, "station")
    jobs = line.OpenClass(model, "jobs", 0)
    D0, D1 = ([rate * np.array(task[name]) for rate in task["rates"]] for name in ("D0", "D1"))
    source.setArrival(jobs, line.MAPt(task["edges"], D0, D1, True))
    station.setService(jobs, line.APH(np.array(task["alpha"]), np.array(task["T"])))
    model.link(line.Network.serialRouting(source, station, sink))
    solver = line.SolverFLD(model, method="kp")
    solver.options.timespan = (0.0, task["times"][-1])
    started = time.process_time()
    solver.runAnalyzer()
    seconds, result = time.process_time() - started, solver.result
    curves = {"mean": result.QNt[1, 0], "variance": result.QVart[1, 0]}
    return {name: np.interp(task["times"], result.t, c).tolist() for name, c in curves.items()} | {
        "seconds": seconds
    }


if __name__ == "__main__":
    print(json.dumps({"ciw": ciw_run, "line": line_run}[sys.argv[1]](json.load(sys.stdin))))
