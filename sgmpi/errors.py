"""The failures that sgmpi expects, each reported as one message and an exit code."""


class SgmpiError(Exception):
    """A failure with a known cause. In a parallel run it is raised on every rank."""

    exit_code = 1


class CaseError(SgmpiError, ValueError):
    """Bad input: a case, a file that it names, an option or the installation."""

    exit_code = 2


class SolverError(SgmpiError, RuntimeError):
    """A step did not converge, or gave a value that is not finite."""


class OutputError(SgmpiError, OSError):
    """A write failed. What was saved before it stays readable."""


class DeviceError(SgmpiError, RuntimeError):
    """A GPU failed during a run. What was saved before it stays readable."""
