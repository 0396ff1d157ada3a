import re
import subprocess
import sys
from pathlib import Path

SOAK = Path(__file__).parents[3] / "benchmarks" / "soak.py"


def test_a_short_soak_with_faults_and_kills_ends_whole():
    settings = ["--points=800", "--kills=3", "--fault-rate=0.015", "--seed=1"]
    result = subprocess.run([sys.executable, SOAK, *settings], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "800 of 800" in result.stdout
    assert re.search(r"\d+ fault.*\d+ recovered.*\d+ resumed", result.stdout)
