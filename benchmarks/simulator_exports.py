"""Load the exports in Sionna and quadriga-lib, and compare their responses with `predict`.

    python benchmarks/simulator_exports.py RESULT [--python PATH]

Neither library is a dependency. PATH is the Python of an environment that has both; this file
runs again there, with nothing of toricscan's but the files that it wrote.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def export(result: Path, folder: Path) -> None:
    """For a 4 × 4 panel, off the origin; and again with each path's tilt taken away."""
    import toricscan

    def run(*arguments: object) -> None:
        subprocess.run([sys.executable, "-m", "toricscan", *map(str, arguments)], check=True)

    plain = toricscan.load_result(result).to_dict()
    (folder / "tilted.json").write_text(json.dumps(plain))
    plain["paths"] = [path | {"tilt_db": 0.0} for path in plain["paths"]]
    (folder / "flat.json").write_text(json.dumps(plain))
    rows = [f"3,{2.5 * (i % 4)},{2.5 * (i // 4)}" for i in range(16)]
    (folder / "panel.csv").write_text("\n".join(["x_mm,y_mm,z_mm", *rows]))
    (folder / "origin.csv").write_text("x_mm,y_mm,z_mm\n0,0,0")
    for kind, array in (("tilted", "panel"), ("flat", "panel"), ("flat", "origin")):
        given = folder / f"{kind}.json", "--positions", folder / f"{array}.csv"
        run("predict", *given, "-o", folder / f"{kind}-{array}-predict.npz")
        for target in ("sionna", "quadriga"):
            run(
                "export-paths",
                *given,
                "--to",
                target,
                "-o",
                folder / f"{kind}-{array}-{target}.npz",
            )


def compare(folder: Path) -> None:
    import quadriga_lib
    import sionna
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel

    print(f"Sionna {sionna.__version__}, quadriga-lib {quadriga_lib.version()}")
    response = quadriga_lib.channel.baseband_freq_response
    for case in ("flat-origin", "flat-panel", "tilted-panel"):
        wanted, cir, q = (
            np.load(folder / f"{case}-{name}.npz") for name in ("predict", "sionna", "quadriga")
        )
        band_hz, carrier_hz = wanted["frequencies_hz"], q["center_freq"]
        offsets_hz = (band_hz - cir["carrier_frequency"]).astype(np.float32)
        tensors = map(torch.as_tensor, (offsets_hz, cir["a"], cir["tau"]))

        omni, panel = (quadriga_lib.arrayant.generate("omni") for _ in range(2))
        count = len(wanted["positions_m"])
        for key in ("e_theta_re", "e_theta_im", "e_phi_re", "e_phi_im"):
            panel[key] = np.repeat(panel[key], count, axis=2)
        panel["element_pos"] = wanted["positions_m"].T
        panel["coupling_re"], panel["coupling_im"] = np.eye(count), np.zeros((count, count))
        level, nowhere = np.zeros_like(q["aoa"]), np.zeros(3)
        paths = level, level, q["aoa"], q["eoa"], q["path_gain"], q["path_length"], q["M"]
        coeff, delay, *_ = quadriga_lib.arrayant.get_channels_planar(
            omni, panel, *paths, *4 * [nowhere], carrier_hz, use_absolute_delays=True, complex=True
        )
        at_carrier = {"freq_in": carrier_hz, "freq_out": band_hz}
        found = {
            "Sionna": cir_to_ofdm_channel(*tensors).numpy(),
            "quadriga-lib, coeff": response([q["coeff"]], [q["delay"]], **at_carrier),
            "quadriga-lib, coeff_in": response(
                [q["coeff_in"]], [q["delay"]], freq_in=q["freq_in"], freq_out=band_hz
            ),
            "quadriga-lib, planar": response([coeff], [delay], **at_carrier),
        }
        for name, s21 in found.items():
            error = np.linalg.norm(s21.reshape(count, -1) - wanted["s21"])
            error_db = 20 * np.log10(error / np.linalg.norm(wanted["s21"]))
            print(f"{case:13} {name:23} differs by {error_db:.0f} dB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="A scan, or the JSON of its estimate")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--compare", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.compare:
        compare(options.result)
        return
    with tempfile.TemporaryDirectory() as folder:
        export(options.result, Path(folder))
        subprocess.run([options.python, __file__, folder, "--compare"], check=True)


if __name__ == "__main__":
    main()
