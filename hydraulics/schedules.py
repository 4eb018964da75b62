"""Pumps that each design runs to a schedule of its own, as controls on the time would run them."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from hydraulics.assembly import Assembly
from hydraulics.compiling import AnyArray, pytree
from hydraulics.controls import Times, with_rows
from hydraulics.rows import take
from hydraulics.status import CLOSED, OPEN, Switches


@pytree
class Schedules:
    row: UInt32[np.ndarray, " pumps"]  # among the monitored links
    step: Int[np.ndarray, "pumps 1"]
    cycle: Int[np.ndarray, ""]  # after which they all begin again
    speed: Float[AnyArray, "pumps steps lanes"]  # 0 for off

    @staticmethod
    def of(assembly: Assembly, steps: Mapping[int, int], cycle: int) -> "Schedules":
        """`steps` has the seconds of each pump's step, by link. Every pump is off."""
        monitored = assembly.switched[assembly.system.closable :].tolist()
        return Schedules(
            row=np.array([monitored.index(link) for link in steps], np.uint32),
            step=np.array([*steps.values()], np.int32)[:, None],
            cycle=np.array(cycle, np.int32),
            speed=np.zeros((len(steps), -(-cycle // min(steps.values())), 1)),
        )

    def apply(self, switches: Switches, time: Times, barred: Array) -> Switches:
        speed = self._speed_at(time)
        acts = (speed != take(switches.setting, self.row)) & ~take(barred, self.row)
        return with_rows(switches, self.row, acts, jnp.where(speed > 0, OPEN, CLOSED), speed)

    def seconds_to_change(self, time: Times, barred: Array) -> Times:
        """Until a pump next starts or stops, or else the cycle ends."""
        begins = self.step[:, None] * jnp.arange(self.speed.shape[1], dtype=np.int32)[:, None]
        now = time % self.cycle
        changes = (self.speed != self._speed_at(time)[:, None]) & ~take(barred, self.row)[:, None]
        due = jnp.where(changes & (begins > now), begins, self.cycle).min(axis=(0, 1))
        return jnp.minimum(due, self.cycle) - now

    def _speed_at(self, time: Times) -> Float[Array, "pumps designs"]:
        place = (time % self.cycle) // self.step
        return jnp.take_along_axis(self.speed, place[:, None], 1, mode="clip")[:, 0]
