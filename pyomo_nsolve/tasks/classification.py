"""The kind of task that a model sets."""

from dataclasses import replace

from pyomo_nsolve.model.system import System
from pyomo_nsolve.tasks.mcp_task import McpTask
from pyomo_nsolve.tasks.model_task import ModelTask
from pyomo_nsolve.tasks.mpec_task import MpecTask
from pyomo_nsolve.tasks.program_task import ProgramTask


def task_for(system: System, tolerance: float) -> ModelTask:
    if not system.has_objective:
        return McpTask(system, tolerance)
    return (MpecTask if len(system.conditions) else ProgramTask)(system, tolerance)


def without_objective(task: ModelTask) -> McpTask:
    """The task's conditions and constraints as an equilibrium. May raise `ModelError`."""
    if isinstance(task, McpTask):
        return task
    system = task.system
    return McpTask(System(replace(system.model, objective=None), system.meter), task.tolerance)


def is_undetermined(task: ModelTask) -> bool:
    """Whether it has conditions, no objective, and a variable that nothing determines."""
    model = task.system.model
    return model.objective is None and model.has_conditions and len(task.undetermined) > 0
