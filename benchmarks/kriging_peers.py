"""Other packages' kriging, each set up as its manual advises.

Every function takes training points and values and test points, and returns means and standard
deviations of a new observation.
"""

from typing import NamedTuple

import numpy as np

GPBOOST_DEFAULT_TOLERANCE = 1e-6  # its delta_rel_conv


def pykrige(x, y, new):
    from pykrige.ok import OrdinaryKriging

    lags = int(np.clip(len(y) // 8, 6, 15))
    model = OrdinaryKriging(*x.T, y, variogram_model="exponential", nlags=lags, weight=True)
    mean, variance = model.execute("points", *new.T)
    return np.asarray(mean), np.sqrt(np.maximum(np.asarray(variance), 1e-12 * y.var()))


def gstools(x, y, new):
    import gstools as gs

    lag, semivariance, counts = gs.vario_estimate(x.T, y, return_counts=True)
    model, used = gs.Exponential(dim=2), counts > 0
    # Unbounded, the fit runs off to ranges and sills far beyond the data.
    model.set_arg_bounds(len_scale=[lag[0] / 10, 10 * lag[-1]], var=[1e-6 * y.var(), 10 * y.var()])
    model.fit_variogram(
        lag[used], semivariance[used], weights=np.sqrt(counts[used]), max_eval=10**5
    )
    mean, variance = gs.krige.Ordinary(model, x.T, y)(new.T)
    return mean, np.sqrt(np.maximum(variance, 1e-12 * y.var()))


def gaussian_process(x, nu=0.5, restarts=2):
    """Return scikit-learn's regressor, with starts and bounds that suit the points."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    span = np.ptp(x, axis=0).max()
    kernel = ConstantKernel(1.0, (1e-3, 1e2)) * Matern(span / 5, (span / 1e3, span * 10), nu=nu)
    kernel += WhiteKernel(0.1, (1e-6, 10))
    return GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=restarts, random_state=0
    )


def scikit_learn(x, y, new):
    return gaussian_process(x).fit(x, y).predict(new, return_std=True)


class GPBoost(NamedTuple):
    """GPBoost's Vecchia model; with `n_start` it starts from a fit to so many random points."""

    nu: float
    n_neighbors: int
    tolerance: float
    n_start: int = 0

    @property
    def label(self):
        start = f", started on {self.n_start:,} points" if self.n_start else ""
        return f"GPBoost, tolerance {self.tolerance:g}{start}"

    def fit(self, x, y):
        import gpboost

        settings = {"delta_rel_conv": self.tolerance}
        if self.n_start:
            some = np.random.default_rng(0).permutation(len(y))[: self.n_start]
            pilot = self._replace(tolerance=GPBOOST_DEFAULT_TOLERANCE, n_start=0)
            settings["init_cov_pars"] = self.estimates(pilot.fit(x[some], y[some]))
        model = gpboost.GPModel(
            gp_coords=x,
            cov_function="matern",
            cov_fct_shape=self.nu,
            gp_approx="vecchia",
            num_neighbors=self.n_neighbors,
        )
        return model.fit(y=y, X=np.ones(len(y)), params=settings)

    @staticmethod
    def estimates(model):
        """Return the nugget, the variance and the length scale."""
        return np.asarray(model.get_cov_pars(std_err=False), float).ravel()

    def __call__(self, x, y, new):
        """Also return the estimates."""
        model = self.fit(x, y)
        result = model.predict(gp_coords_pred=new, X_pred=np.ones(len(new)), predict_var=True)
        return result["mu"], np.sqrt(result["var"]), self.estimates(model)
