"""Run the experiments, and write their tables, figures and README into paper_figures/.

A script q<number>_<name>.py has its question and design as its docstring, and three functions:
`run(tiny, **study)` gives a table, and `draw(table)` and `findings(table)` read only that table.
"""

import argparse
import importlib
import inspect
import logging
import platform
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

import pandas as pd

HERE = Path(__file__).parent
_BY_NUMBER = {int(path.stem.split("_")[0][1:]): path.stem for path in HERE.glob("q[0-9]*_*.py")}
SCRIPTS = {str(number): _BY_NUMBER[number] for number in sorted(_BY_NUMBER)}
INTRODUCTION = """\
# The paper's figures

`python -m experiments` writes this page, the figures and the tables behind them, so edit the scripts in
`experiments/` and not this page. `--help` gives the command's options.

The thesis is Chung's (Waterloo, 1999). Its models CEM and CAN-US were never published. Every model here
but Small, the catalogue's published problems and those of Figure 10 is generated, and says nothing about
those two. A figure such as 12 (9 to 20) is a median over seeds, with the least and the greatest.
"""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__.split("\n")[0])
    parser.add_argument("numbers", nargs="*", help=f"some of {', '.join(SCRIPTS)} (default: all)")
    parser.add_argument("--tiny", action="store_true", help="a quick check, written to a scratch folder")
    parser.add_argument("--redraw", action="store_true", help="draw from the saved tables, and run nothing")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="default: paper_figures")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes; they disturb timings")
    parser.add_argument("--journal", metavar="FILE", help="record each run here, and resume from it")
    options = parser.parse_args(arguments)
    logging.basicConfig()  # or PyPSA sets every library to INFO
    for number in set(options.numbers) - SCRIPTS.keys():
        parser.error(f"there is no experiment {number}")
    folder = options.output or (Path(tempfile.mkdtemp()) if options.tiny else HERE.parent / "paper_figures")
    folder.mkdir(parents=True, exist_ok=True)
    for number in options.numbers or SCRIPTS:
        began = time.perf_counter()
        script = _script(number)
        stem = folder / SCRIPTS[number]
        if not options.redraw:
            table = script.run(options.tiny, workers=options.workers, journal=options.journal)
            table.assign(machine=_machine()).to_csv(stem.with_suffix(".csv"), index=False)
        elif not stem.with_suffix(".csv").exists():
            parser.error(f"{stem}.csv is missing; run experiment {number} first")
        figure = script.draw(pd.read_csv(stem.with_suffix(".csv")))
        for suffix, metadata in ((".png", {}), (".pdf", {"CreationDate": None})):
            figure.savefig(stem.with_suffix(suffix), dpi=130, metadata=metadata)
        print(f"{stem}  {time.perf_counter() - began:.0f} s", flush=True)
    _write_readme(folder)


def _script(number: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{SCRIPTS[number]}")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].split(": ")[1] if names else platform.processor() or platform.machine()


def _write_readme(folder: Path) -> None:
    sections = []
    setups = set()
    for number, name in SCRIPTS.items():
        if not (folder / f"{name}.csv").exists():
            continue
        script = _script(number)
        table = pd.read_csv(folder / f"{name}.csv")
        question, design = inspect.cleandoc(script.__doc__ or "").split("\n\n", 1)
        links = f"[script](../experiments/{name}.py), [table]({name}.csv), [PDF]({name}.pdf)"
        sections += [f"## {number}. {question}", f"![{question}]({name}.png)", f"{design} ({links})"]
        sections.append(script.findings(table))
        setups |= {
            f"{machine}, with {versions}" for machine, versions in table[["machine", "versions"]].values
        }
    text = "\n\n".join([INTRODUCTION + f"\nMeasured on {'; and on '.join(sorted(setups))}.", *sections])
    (folder / "README.md").write_text(text + "\n", encoding="utf-8")
