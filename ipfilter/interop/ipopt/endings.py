"""The ways a solve ends, in the words that programs look for in Ipopt's answers."""

from typing import NamedTuple

from ipfilter.result import Result, Status


class Ending(NamedTuple):
    number: int
    name: str
    exit_line: str  # of the log
    ampl_message: str  # of the .sol file


_CPU_TIME = Ending(
    -4, "Maximum_CpuTime_Exceeded", "Maximum CPU time exceeded.", "Maximum CPU Time Exceeded"
)
_BY_STATUS = {
    Status.OPTIMAL: Ending(
        0, "Solve_Succeeded", "Optimal Solution Found.", "Optimal Solution Found"
    ),
    Status.ACCEPTABLE: Ending(
        1, "Solved_To_Acceptable_Level", "Solved To Acceptable Level.", "Solved To Acceptable Level"
    ),
    Status.INFEASIBLE: Ending(
        2,
        "Infeasible_Problem_Detected",
        "Converged to a point of local infeasibility. Problem may be infeasible.",
        "Converged to a locally infeasible point. Problem may be infeasible",
    ),
    Status.STALLED: Ending(
        3,
        "Search_Direction_Becomes_Too_Small",
        "Search Direction is becoming Too Small.",
        "Search Direction becomes Too Small",
    ),
    Status.UNBOUNDED: Ending(
        4,
        "Diverging_Iterates",
        "Iterates diverging; problem might be unbounded.",
        "Iterates diverging; problem might be unbounded",
    ),
    Status.STOPPED: Ending(
        5,
        "User_Requested_Stop",
        "Stopping optimization at current point as requested by user.",
        "User requested stop",
    ),
    Status.ITERATION_LIMIT: Ending(
        -1,
        "Maximum_Iterations_Exceeded",
        "Maximum Number of Iterations Exceeded.",
        "Maximum Number of Iterations Exceeded",
    ),
    Status.TIME_LIMIT: Ending(
        -5,
        "Maximum_WallTime_Exceeded",
        "Maximum wallclock time exceeded.",
        "Maximum Wallclock Time Exceeded",
    ),
    Status.EVALUATION_ERROR: Ending(
        -13,
        "Invalid_Number_Detected",
        "Invalid number in NLP function or derivative detected.",
        "Invalid number in NLP function or derivative detected",
    ),
}
ENDINGS = (*_BY_STATUS.values(), _CPU_TIME)


def ending_of(result: Result, max_wall_time: float) -> Ending:
    if result.status is Status.TIME_LIMIT and result.timing["total"] < max_wall_time:
        return _CPU_TIME
    return _BY_STATUS[result.status]
