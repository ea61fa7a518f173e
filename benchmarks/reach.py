"""`certify reach` with its check, on the bundled problems and on those in the folder that REACH_PROBLEMS names."""

import json
import os
import statistics
from pathlib import Path

from measure import HERE, command, contestant, table

PEERS = {"reach_jet_engine": "sos", "reach_two_rooms": "sos", "reach_vanderpol": "codac"}


def main(folder: Path) -> None:
    folders = [HERE.parent / "certify/examples", *map(Path, filter(None, [os.environ.get("REACH_PROBLEMS")]))]
    problems = {path.stem: path for each in folders for path in each.glob("reach_*.toml")}
    rows, times, proof = [], [], folder / "proof.json"
    for name, path in sorted(problems.items()):
        options = path.read_text(encoding="utf-8").split("# Ask: certify reach")[1].partition("\n")[0].split()
        done = command("reach", path, *options, "--json", "-q", "--jobs", 1, "-o", proof)
        verdict, check, leaves, peer = json.loads(done.out)["verdict"], "–", "–", "–"
        if verdict == "proved":
            check = f"{command('check', proof, '--problem', path, '--jobs', 1).cpu:.1f}"
            leaves = json.loads(proof.read_bytes())["notes"]["leaves"]
        if name in PEERS and (found := contestant("reach_peers.py", PEERS[name], path, *options[1:])):
            peer = f"{PEERS[name]}: {'' if found['proved'] else 'no proof in '}{found['cpu']:.1f}"
        times.append(done.cpu)
        rows.append(
            [f"`{name}`", " ".join(options), verdict, leaves, f"{done.cpu:.1f}", f"{done.megabytes:.0f}", check, peer]
        )
    table(["Problem", "Options", "Verdict", "Leaves", "With check, s", "MB", "Check alone, s", "Peer, s"], rows)
    print(f"Median: {statistics.median(times):.1f} s\n")
