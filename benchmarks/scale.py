"""Time, memory and file size against the number of states."""

from collections.abc import Iterator
from pathlib import Path

from measure import command, table
from sets import coverage

import certify

SIZES = (4, 8, 12, 20, 30, 40)
CHART = Path(__file__).parent.parent / "docs/explanation/scale.png"


def chain(size: int) -> str:
    """Damped pendulums in a row, joined by hardening springs, as in the bundled chain_8."""
    bobs = range(1, size // 2 + 1)
    lines = ["[states]", *(f"{kind}{i} = [-1, 1]" for kind in "qv" for i in bobs), "[definitions]"]
    lines += [f's{i} = "0.5*(q{i + 1} - q{i}) + 0.2*(q{i + 1} - q{i})^3"' for i in bobs[:-1]]
    lines += ["[dynamics]", *(f'q{i} = "v{i}"' for i in bobs)]
    lines += [f'v{i} = "-sin(q{i}) - v{i}{f" + s{i}" * (i < bobs[-1])}{f" - s{i - 1}" * (i > 1)}"' for i in bobs]
    return "\n".join([*lines, "[discretize]", 'method = "euler"', "step = 0.1", ""])


def rows(folder: Path, series: list[tuple[float, ...]]) -> Iterator[list[object]]:
    for size in SIZES:
        (problem := folder / f"chain_{size}.toml").write_text(chain(size))
        path = problem.with_suffix(".cert.json")
        run = command("run", problem, "--max-depth", 30, "--jobs", 1)
        if run.status:
            yield [size, "undecided", "–", "–", f"{run.cpu:.1f}", "–", round(run.megabytes), "–"]
            return
        check = command("check", path, "--jobs", 1)
        certificate = certify.Certificate.load(path)
        kilobytes = path.stat().st_size / 1e3
        series.append((size, run.cpu, check.cpu, run.megabytes, kilobytes))
        times = [f"{run.cpu:.1f}", "rejected" if check.status else f"{check.cpu:.1f}"]
        found = [certificate.depth, certificate.rows, f"{coverage(certificate):.3f}"]
        yield [size, *found, *times, round(run.megabytes), round(kilobytes)]


def draw(series: list[tuple[float, ...]]) -> None:
    from matplotlib.figure import Figure

    sizes, runs, checks, memory, kilobytes = zip(*series, strict=True)
    figure = Figure((9, 2.7), layout="constrained")
    panels = {"Time, s": {"run": runs, "check": checks}, "Memory, MB": {"": memory}, "Certificate, kB": {"": kilobytes}}
    for axes, (title, lines) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for label, values in lines.items():
            axes.plot(sizes, values, "o-", label=label)
        axes.set(title=title, xlabel="states", ylim=(0, None))
    figure.axes[0].legend()
    figure.savefig(CHART, dpi=90)


def main(folder: Path) -> None:
    series: list[tuple[float, ...]] = []
    table(["States", "Depth", "Rows", "Coverage", "Run, s", "Check, s", "MB", "File, kB"], rows(folder, series))
    draw(series)
