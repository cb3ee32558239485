"""The multi-resolution models of Tagle, Castruccio and Genton.

The modules, in the order in which to read them:

- the model: `law`, `correlation`, `structures`, `parameters` and `region`;
- from the user's `arguments` to its `specification`;
- the E-step: `summary` reduces the data, and `likelihood` integrates the `latent` variables out by
  `quadrature` and `propagation`, or `sampler` draws them by `gibbs` sweeps;
- the M-step: `moments`, `m_step` and `constrained_step`;
- the fit: `rows`, `start`, `restart`, `marginal`, `joint` and `fit`;
- the estimators: `fitted`, `simulate`, `base`, `model` and `estimators`.
"""
