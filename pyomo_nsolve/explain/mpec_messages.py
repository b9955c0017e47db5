"""How the solve of an MPEC ended, and what kind of point it reached."""

from pyomo_nsolve.problems.meter import Stop
from pyomo_nsolve.tasks.model_task import ModelTask


def ending(task: ModelTask, stop: Stop, methods: str) -> str:
    """At a point that has a certificate."""
    best, certificate = task.best, task.certificate
    assert best is not None and certificate is not None
    point = f"with objective {best.objective:.10g}"
    if stop is Stop.CONVERGED:
        kind = "B-stationary point" if certificate.b_stationary else "minimum of its branch"
        among = f", the best from {task.starts_made} starts" if task.starts_made > 1 else ""
        kind, scope = ("global optimum", "") if task.is_global else (kind, "The answer is local. ")
        first = (
            f"Solved {f'by {methods}' if methods else 'at the start'}: a {kind} {point}{among}. "
            f"{scope}The model holds to {best.residual:.1e}."
        )
    elif stop is Stop.SADDLE and task.dissatisfied is not None:
        first = (
            f"Not solved: Agent '{task.dissatisfied.name}' can do better. Its first-order "
            f"conditions hold at the point {point}, but its choice there is no optimum."
        )
    elif stop is Stop.SADDLE:
        first = (
            f"Not solved: it reached a false stationary point, {point}. Better feasible points lie "
            "beside it. Try method 'auto', or another start."
        )
    else:
        first = f"Not solved: it stopped at a feasible point {point}, because {stop.value}."
    return f"{first}\n{certificate}"
