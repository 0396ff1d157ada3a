"""What disks, cables and half-finished copies do to a file."""

import numpy as np

SECTOR = 512


def damaged(raw, random, within=None):
    """The bytes with one fault. Half of the faults start in the first `within` bytes."""
    data = bytearray(raw)
    at = int(
        random.integers(min(within, len(raw)) if within and random.random() < 0.5 else len(raw))
    )
    sector = slice(at - at % SECTOR, at - at % SECTOR + SECTOR)
    kind = random.choice(["bit", "bit", "byte", "word", "zeros", "noise", "cut", "zero tail"])
    if kind == "bit":
        data[at] ^= 1 << random.integers(8)
    elif kind == "byte":
        data[at] = random.integers(256)
    elif kind == "word":
        data[at : at + 4] = b"\xff\xff\xff\x7f"[: len(data) - at]
    elif kind == "zeros":
        data[sector] = bytes(len(data[sector]))
    elif kind == "noise":
        data[sector] = random.bytes(len(data[sector]))
    else:
        data[at:] = b"" if kind == "cut" else bytes(len(data) - at)
    return bytes(data)


def holds_only_true_sweeps(scan, original):
    """Whether each sweep that `scan` vouches for is the original's, in place and in band."""
    intact = scan.intact_and_torn()[0]
    return (
        np.array_equal(scan.s21[intact], original.s21[intact])
        and not (intact & ~original.measured).any()
        and np.allclose(scan.positions_m, original.positions_m, rtol=0, atol=1e-9)
        and np.allclose(scan.frequencies_hz, original.frequencies_hz, rtol=1e-12)
    )
