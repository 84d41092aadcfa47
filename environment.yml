name: sgmpi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - mpich
  - mpi4py
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - h5py=*=mpi_mpich*  # the default build, like PyPI's, cannot write in parallel
  - numpy>=1.24
  - numba>=0.59
  - matplotlib-base>=3.6
  - pillow>=9.4
  - psutil>=5.9
  - scipy>=1.10
  - tomli-w>=1.0
  - tqdm>=4.64
  # To install the checkout without a download
  - pip
  - setuptools>=70.1
  # Tests
  - pytest>=7
  - pytest-mpi
  - pytest-timeout
  - pytest-xdist>=3.2
  - hypothesis
  - xarray
  - h5netcdf
