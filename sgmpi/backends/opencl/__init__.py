"""The loops for GPUs, in OpenCL C. kernels/ has them, and physics.py brings in model/.

Only `--device` and `--version` import this package, since pyopencl is optional.
"""
