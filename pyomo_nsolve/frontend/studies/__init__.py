"""The public analyses of a Pyomo model: check, certify, sensitivity, find_equilibria and sweep."""

from pyomo_nsolve.frontend.imports import import_scipy_alone

import_scipy_alone()
