"""The table of docs/simulation.md."""

import time

from barowatch.simulation import SCENARIOS, Simulator


def main():
    print("| Scenario | Times real time |\n|---|---|")
    for name in ("stable", "propofol", "af-loose-lead"):
        simulator = Simulator(SCENARIOS[name])
        began = time.process_time()
        for _ in simulator.pieces(4 * 3600):
            pass
        print(f"| `{name}` | {round(simulator.elapsed / (time.process_time() - began), -3):,.0f} |")
