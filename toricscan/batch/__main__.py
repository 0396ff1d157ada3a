"""The local worker: a job a line in, an answer a line out."""

import json
import sys

from toricscan.packages import claim_package_names


def main() -> None:
    claim_package_names()
    from toricscan.batch.job import run_job

    answers, sys.stdout = sys.stdout, sys.stderr  # a library's stray print must not pass for one
    for line in sys.stdin:
        print(json.dumps(run_job(json.loads(line))), file=answers, flush=True)


if __name__ == "__main__":
    main()
