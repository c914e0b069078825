"""Run every bundled scenario and the view with an installed `spotgrid`, from an empty folder."""

import json
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

SPOTGRID = Path(sys.executable).with_name("spotgrid")


def summary(*words: str) -> dict:
    return json.loads(
        subprocess.run([SPOTGRID, *words, "--json"], cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    )


with tempfile.TemporaryDirectory() as folder:
    names = sys.argv[1:] or [row["name"] for row in summary("list")["scenarios"]]
    for name in names:
        assert Path(folder, summary(name)["folder"], "report.html").stat().st_size > 10_000, name
    with subprocess.Popen([SPOTGRID, "view", "--port", "0", "--json"], cwd=folder, stdout=subprocess.PIPE) as server:
        try:
            page = urllib.request.urlopen(json.loads(server.stdout.readline())["url"], timeout=300).read()
        finally:
            server.terminate()
    assert b"solara" in page
    print(f"The installed spotgrid ran {', '.join(names)} and the view.")
