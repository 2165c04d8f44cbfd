"""The jobs that users ask for: model, bound, prove, integrate and solve_ivp."""
