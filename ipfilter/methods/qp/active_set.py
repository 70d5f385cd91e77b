"""The primal-dual active-set iteration: quick and exact from a good guess, and not sure to end."""

import numpy as np

from ipfilter.methods.qp.face import Face
from ipfilter.methods.qp.program import Candidate, Program
from linsolve import KKTSystem


def settle(system: KKTSystem, program: Program, guess: Candidate, rounds: int) -> Candidate | None:
    """A local minimiser, at one factorisation for each of at most `rounds` active sets."""
    face = Face(system, program, guess)
    return settle_from(system, face, rounds) if face.minimise() else None


def settle_from(
    system: KKTSystem, face: Face, rounds: int, is_patient: bool = True
) -> Candidate | None:
    """Each round frees the bounds whose multipliers have the wrong sign, and holds those crossed.

    It gives up when the changes stop growing fewer. Patience allows for one setback at a time.
    """
    changes = [np.inf, np.inf]
    while face.faults:
        rounds -= 1
        is_setback = face.faults >= changes[-1] or not face.is_stationary
        if not rounds or face.faults >= max(changes[-2:]) or (is_setback and not is_patient):
            return None
        changes.append(face.faults)
        face = Face(system, face.program, face.start._replace(sides=face.mended_sides))
        if not face.minimise():
            return None
    return face.solution() if face.is_stationary else None
