"""Both schemes on a GPU: what each step queues there. backends/opencl/ has the loops."""
