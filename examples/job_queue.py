"""A job queue. Workers compete for each job, and one atomic move decides who gets it.

A job is always in exactly one place, so one whose worker dies is still there, under running/.
"""

from concurrent.futures import ThreadPoolExecutor

import gracekv

JOBS = 100
WORKERS = ["ada", "brian", "grace", "ken"]


def work(kv: gracekv.Client, worker: str) -> list[str]:
    """Does jobs until none is pending, and returns their names."""
    finished = []
    while pending := list(kv.scan_keys("jobs/pending/")):
        for key in pending:
            job = key.decode().removeprefix("jobs/pending/")
            running = f"jobs/running/{worker}/{job}"
            claim = kv.move(key, running, return_value=True)
            if claim.value is None:
                continue  # Another worker was quicker.
            square = int(claim.value) ** 2
            kv.transaction([gracekv.Delete(running), gracekv.Put(f"jobs/done/{job}", str(square))])
            finished.append(job)
    return finished


with gracekv.Client() as kv, ThreadPoolExecutor(len(WORKERS)) as pool:
    kv.batch(gracekv.Put(f"jobs/pending/{n:03}", str(n)) for n in range(JOBS))
    shifts = {worker: pool.submit(work, kv, worker) for worker in WORKERS}
    for worker, shift in shifts.items():
        print(f"{worker}:", *shift.result())
