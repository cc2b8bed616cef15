"""What the tape gains over a graph that PyTensor compiles, around the same kernels.

    python benchmarks/tape.py

Each way runs in a new process, twice: with an empty cache of PyTensor's, and with a full one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

EXAMPLE, GRADIENTS = "mroz", 2000


def measure(way):
    import bayeswork
    from bayeswork.inference import density
    from bayeswork.inference.autodiff.compiled import CompiledGraph
    from bayeswork.workflow.prepare import prepare

    graph = prepare(bayeswork.load_study(EXAMPLE)._definition, None).graph()
    warm = density.Density(graph)
    warm(warm.start)  # loads the kernels, which both ways share
    if way == "compiled":
        density.as_program = lambda inputs, outputs, aliases, trial: CompiledGraph(
            inputs, outputs, aliases
        )
    start = time.process_time()
    found = density.Density(graph)
    found(found.trial)
    found.values(found.trial)
    ready = time.process_time()
    for _ in range(GRADIENTS):
        found(found.trial, threads=False)
    return {
        "seconds to start": ready - start,
        "ms a gradient": 1000 * (time.process_time() - ready) / GRADIENTS,
    }


def main():
    for way in ("tape", "compiled"):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            for state in ("empty", "full"):
                command = [sys.executable, __file__, way]
                figures = json.loads(subprocess.check_output(command, env=environment))
                print(way, state, {name: round(value, 3) for name, value in figures.items()})


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1])))
    else:
        main()
