"""The vector kernels that generated code can have."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._base.arrays import shown

_BYTES = {"avx2": 32, "neon": 16, "helium": 16}  # of a register


class Kernels(NamedTuple):
    """Those of one build."""

    simd: str | None
    lanes: int
    engine: str
    """The one that prepares a problem for them."""

    @property
    def on_computer(self) -> bool:
        """Whether there is memory to spare."""
        return self.simd in ("avx2", "neon")

    def padded(self, count: int) -> int:
        """To whole registers."""
        return -(-count // self.lanes) * self.lanes


def choose_kernels(simd: Any, dtype: str, small: bool) -> Kernels:
    """For these arguments of `generate_code`."""
    if simd is None:
        return Kernels(None, 1, "single" if dtype == "float32" else "plain")
    if not isinstance(simd, str) or simd not in _BYTES:
        raise ValueError(f'simd is {shown(simd)}; expected None, "avx2", "neon" or "helium".')
    if simd == "helium" and dtype != "float32":
        raise ValueError('simd is "helium", which has no double precision; give dtype=np.float32, or no simd.')
    if small:
        raise ValueError(f'simd is "{simd}", which takes more memory than optimize="size" allows; give one of them.')
    lanes = _BYTES[simd] // (4 if dtype == "float32" else 8)
    return Kernels(simd, lanes, f"{dtype}-{lanes}")
