"""The public analyses of a Pyomo model, such as check, sensitivity, sweep and simulate."""

from pyomo_nsolve.frontend.imports import import_scipy_alone

import_scipy_alone()
