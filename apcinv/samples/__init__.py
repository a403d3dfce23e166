"""Several samples on one grid: what they share and what each has for itself.

- `common_difference`: the map from the samples' parameters to a common part and differences.
- `restriction`: designs for those two parts, as bases and constraints for the solver.
- `groupings`: a design for each of several sample columns.
- `own_series`: series whose values differ by sample.
- `joint_basis`: a restricted model as one dense basis, for Wald tests.
- `split`: from the data's columns to samples.
"""
