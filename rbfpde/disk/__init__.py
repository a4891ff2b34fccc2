"""Splines on a disk or a mesh whose kernels meet boundary conditions; plates and stresses."""
