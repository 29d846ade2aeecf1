"""The time that `auto` takes to prove a user's additions.

python -m benchmarks.constraints [--buyers 20 200] [--calendars days] [--model line] [--scip]

Each time is also given as a multiple of the same solve with an addition that does not bind.
Memory needs POSIX.
"""

import argparse
import resource
import sys
from functools import partial

import perishlot
from benchmarks.additions import ADDITIONS, unbinding
from benchmarks.chains import random_chain, random_line, random_nonstop
from benchmarks.measuring import fastest, print_machine, print_table

MODELS = {"batch": random_chain, "line": random_line, "nonstop": random_nonstop}


def timed(instance, addition):
    repeats = 3 if len(instance.members) <= 200 else 1
    return fastest(partial(perishlot.solve, instance, extend=addition), repeats)


def cell(instance, addition, yardstick, with_scip):
    seconds, result = timed(instance, addition)
    text = f"{seconds:.2f} s, {seconds / yardstick:.1f}x"
    if result.status != "optimal":
        text += f", gap {result.gap:.0e}" if result.gap else f", {result.status}"
    if with_scip:
        # SCIP is stopped once it has taken 100 times as long, which is all that the target asks.
        limit = 100 * seconds
        other = perishlot.solve(instance, "scip", extend=addition, time_limit=limit)
        text += f"; scip {other.seconds / seconds:.0f}x, {other.status}"
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buyers", type=int, nargs="+", default=[20, 200, 1000, 10_000])
    parser.add_argument("--calendars", nargs="+", default=["days", "continuous"])
    parser.add_argument("--model", choices=MODELS, default="batch")
    parser.add_argument("--additions", nargs="+", choices=[each.__name__ for each in ADDITIONS])
    parser.add_argument("--scip", action="store_true", help="also run SCIP on each case")
    options = parser.parse_args()
    additions = [a for a in ADDITIONS if not options.additions or a.__name__ in options.additions]
    print_machine()
    for addition in ADDITIONS[:2]:
        perishlot.solve(random_chain(5, 0), extend=addition)
    for calendar in options.calendars:
        instances = [MODELS[options.model](size, 0, calendar) for size in options.buyers]
        yardsticks = [timed(each, unbinding)[0] for each in instances]

        def rows(instances=instances, yardsticks=yardsticks):
            yield ["not binding", *(f"{each:.3f} s" for each in yardsticks)]
            for addition in additions:
                pairs = zip(instances, yardsticks, strict=True)
                yield [addition.__name__, *(cell(i, addition, y, options.scip) for i, y in pairs)]

        headings = ["Addition", *(f"{size:,}" for size in options.buyers)]
        print_table(f"{options.model}, {calendar}. Target from 200 up: 10x.", headings, rows())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nPeak memory: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")


if __name__ == "__main__":
    main()
