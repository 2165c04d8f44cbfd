"""Polynomial kernels, range bounders and Taylor-model arithmetic."""
