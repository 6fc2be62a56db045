"""python -m benchmarks [NUMBER ...] times the workloads beside their peers, on one thread."""

import os
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main() -> int:
    from benchmarks import mixed, networks, patches
    from benchmarks.harness import measure

    workloads = mixed.WORKLOADS | networks.WORKLOADS | patches.WORKLOADS
    agreements = [measure(workloads[number]()) for number in sys.argv[1:] or workloads]
    return 0 if all(agreements) else 1


sys.exit(main())
