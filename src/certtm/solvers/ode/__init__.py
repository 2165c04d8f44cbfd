"""Guaranteed integration of ordinary differential equations. docs/ode.md says why a step is a theorem."""

from certtm.solvers.ode.flow import Flow
from certtm.solvers.ode.solve import solve_ivp

__all__ = ["Flow", "solve_ivp"]
