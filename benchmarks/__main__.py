import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

BENCHMARKS = {
    "one_period": "one stored run over HTTP, against pandapower.rundcopp, and where its time goes",
    "growth": "time and memory from 1,354 to 78,484 buses",
    "year": "8,760 periods against pandapower.rundcopp, a tenth of them, and where their time goes",
    "workers": "a study on one and two local workers, and a year on one and two Celery workers",
    "series": "long runs in which every load has a series of its own",
    "uploads": "the same series uploaded as Parquet, corrected in one reading, and settled from the store",
    "storing": "the size of a stored period, and the time to pack, write and read it",
    "large": "a year of quarter-hours on 13,659 buses, with every load's series uploaded as one Parquet file",
    "day": "24 periods against PyPSA with HiGHS",
    "ac_day": "24 periods of the AC OPF against pandapower.runopp, and where their time goes",
    "contingencies": "one period secured against every single outage, against PyPSA with HiGHS",
    "methods": "every DC method on 9,241 buses",
    "back_office": "a month's bills from draft to backup, and the service under a crowd and a body of faults",
    "breakdown": "a party's and an owner's breakdown of a month, against settling it",
    "workbook": "a European workbook from upload to matrix, against InfraFair (needs --infrafair-data)",
}

parser = argparse.ArgumentParser(
    prog="python -m benchmarks",
    formatter_class=argparse.RawDescriptionHelpFormatter,
    epilog="\n".join(f"{name:15}{about}" for name, about in BENCHMARKS.items()),
)
parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
parser.add_argument("--infrafair-data", type=Path, help="the folder of InfraFair's EU_Example.xlsx")
parser.add_argument("--periods", type=int, help="for large: fewer than the year's 35,040")
parser.add_argument("--release", type=Path, help="for large: a source tree of release 0.1.0 to compare with")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {', '.join(unknown)}")

packages = ", ".join(f"{name} {version(name)}" for name in ("gridtoll", "highspy", "pandapower", "pypsa"))
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
for name in arguments.names or BENCHMARKS:
    print(f"\n## {name}: {BENCHMARKS[name]}\n", flush=True)
    import_module(f"benchmarks.{name}").main(arguments)
