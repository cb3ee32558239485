"""The only classes that a file can ask for.

A file names one as "family.Class", so a class can move between the modules of its family. A change
of a name or of the attributes of any class listed here needs a new format version and a migration.
"""

from functools import cache
from importlib import import_module

_MODULES = {
    "_core.columns": "Columns",
    "_core.geometry": "Extent Geometry Lags",
    "_core.ordering": "Ordering Search Tree",
    "_core.solvers.dense": "Dense DenseFactor",
    "_core.solvers.vecchia": "Vecchia",
    "_core.timeaxis": "TimeAxis",
    "_core.warps": "BoxCox Log ShiftedBoxCox SinhArcsinh Sqrt Warp YeoJohnson",
    "kernels": "Exponential Matern Spherical SquaredExponential Sum",
    "kernels._covariance": "Correlation Covariance",
    "kernels._family": "KernelFamily",
    "kernels._sklearn": "SklearnKernel",
    "fields": "MultiResolutionGaussian MultiResolutionSkewT SeasonalVAR SkewTCopulaField",
    "fields._copula.margins": "Margins Tables",
    "fields._copula.network": "Network",
    "fields._generator.climate": "Climate",
    "fields._generator.dynamics": "Dynamics",
    "fields._generator.generator": "StochasticGenerator",
    "fields._generator.layout": "Layout",
    "fields._generator.record": "Placement",
    "fields._generator.season": "Cycles",
    "fields._multires.law": "RegionLaw",
    "fields._sites": "SiteMask",
    "fields._spline": "Splines",
    "kriging": "GaussianKriging SkewGaussianKriging TransGaussianKriging",
    "kriging._posterior": "Posterior",
    "kriging._skew_posterior": "SkewPosterior",
    "spacetime": "LeZidekKriging SeparableKriging SkewDynamicKriging StateSpaceKriging",
    "spacetime._dynamic.model": "Model Point Process",
    "spacetime._dynamic.priors": "Normal",
    "spacetime._dynamic.run": "Kept",
    "spacetime._dynamic.specification": "Scaled",
    "spacetime._dynamic.states": "States",
    "spacetime._likelihood": "PanelLikelihood",
    "spacetime._loadings": "Loadings",
    "spacetime._panel": "Panel",
    "spacetime._separable": "Autoregressive Unstructured",
    "spacetime._spatial": "Spatial",
    "spacetime._state_process": "StateProcess",
    "spacetime._wishart": "Hierarchy",
}


@cache
def classes() -> dict[str, type]:
    """Return the classes by their names in a file."""
    return {
        f"{module.split('.')[0].lstrip('_')}.{name}": getattr(
            import_module(f"..{module}", __package__), name
        )
        for module, names in _MODULES.items()
        for name in names.split()
    }
