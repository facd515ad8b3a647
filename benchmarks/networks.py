"""The event kernel beside Ciw: priorities with patience, and blocking. Both are timed by CPU time.

make benchmarks
.venv/bin/python benchmarks/networks.py [PEERS_PYTHON]
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from queuelens.models import PhaseType
from queuelens.models.network.model import Discipline, Network, Stage
from queuelens.models.network.simulation import simulate_network

HERE = Path(__file__).parent
RUNS = {"until": 150, "replications": 20}
REPEATS = 20  # of the same task on our side, for a steadier time and a smaller error
CASES: dict[str, dict[str, Any]] = {
    "Three priorities with patience, 20 servers": {
        "rates": [4, 7, 9], "means": [1], "servers": [20], "patience": [4, 2, 1], "routes": [[0.0]],
    },
    "Two priorities, blocked by two wards": {
        "rates": [3, 6], "means": [1, 8, 6], "servers": [14, 27, 15], "patience": None,
        "routes": [[0.0, 0.3, 0.2], [0.0] * 3, [0.0] * 3],
    },
}  # fmt: skip


def ours(case: dict[str, Any]) -> tuple[float, np.ndarray]:
    rates, laws = np.array(case["rates"]), [PhaseType.erlang(2, mean) for mean in case["means"]]
    patience = case["patience"] and [PhaseType.exponential(mean) for mean in case["patience"]]
    order = Discipline("priority", tuple(range(len(rates), 0, -1)))
    stages = [Stage(laws[0], case["servers"][0], patience, order)]
    stages += [
        Stage(law, beds, blocking=True) for law, beds in zip(laws[1:], case["servers"][1:], strict=True)
    ]
    network = Network(rates.sum(), stages, case["routes"], np.eye(len(stages), 1) * rates / rates.sum())
    simulate_network(network, 1)
    started = time.process_time()
    stays = sum(
        np.isfinite(simulate_network(network, **RUNS, seed=seed).departure).sum() for seed in range(REPEATS)
    )
    speed = stays / (time.process_time() - started)
    visits = simulate_network(network, RUNS["until"], REPEATS * RUNS["replications"])
    first = visits.to_frame().query("stage == 0 and departure < inf")
    first["wait"] = np.fmin(first.service_start, first.departure) - first.arrival
    first["blocked"] = (first.departure - first.ready).clip(lower=0)
    waits = first.pivot_table("wait", "replication", "category")
    return speed, np.column_stack([waits, first.groupby("replication")[["abandoned", "blocked"]].mean()])


def main(peers_python: str) -> None:
    for name, case in CASES.items():
        command = [peers_python, str(HERE / "network_peer.py")]
        done = subprocess.run(
            command, input=json.dumps(case | RUNS), capture_output=True, text=True, check=True
        )
        theirs, (speed, figures) = json.loads(done.stdout), ours(case)
        print(f"\n{name}: {speed:,.0f} stays a second, {speed / theirs['speed']:.0f} times Ciw's\n")
        print("| Figure | Ciw | Ours | Standard errors apart |\n|---|---|---|---|")
        labels = [
            *(f"Wait of priority {c + 1}" for c in range(len(case["rates"]))),
            "Gave up",
            "Time blocked",
        ]
        for label, one, other in zip(labels, np.array(theirs["figures"]).T, figures.T, strict=True):
            if error := other.std(ddof=1) * np.sqrt(1 / len(one) + 1 / len(other)):
                apart = (other.mean() - one.mean()) / error
                print(f"| {label} | {one.mean():.4f} | {other.mean():.4f} | {apart:+.1f} |")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else str(HERE.parent / ".venv-peers" / "bin" / "python"))
