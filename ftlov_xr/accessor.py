"""``Dataset.ftlov``: the analysis and the plots of a simulation."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from ftlov_xr.analysis.convergence import convergence
from ftlov_xr.analysis.distances import error
from ftlov_xr.analysis.growth import growth_rate
from ftlov_xr.analysis.inputs import Labelled, in_greek, in_latin
from ftlov_xr.analysis.peaks import peaks
from ftlov_xr.dataset.labels import GREEK, MESSAGES
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.experiment.experiment import Experiment

if TYPE_CHECKING:
    from ftlov_xr.plotting.plots import Plots


class FtlovAccessor:
    """Every method broadcasts over the dimensions it does not use, and is lazy if the Dataset is."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._given = dataset

    @property
    def _dataset(self) -> xr.Dataset:
        return in_latin(self._given).drop_vars(MESSAGES, errors="ignore")

    def _spelt_alike(self, result: Labelled) -> Labelled:
        return in_greek(result) if any(name in self._given.coords for name in GREEK.values()) else result

    @property
    def experiment(self) -> Experiment:
        """The experiment that made the Dataset, with its whole sweep, rebuilt from the attributes."""
        return experiment_of(self._given)

    @property
    def plot(self) -> "Plots":
        """The plots, such as ``ds.ftlov.plot.profiles()``."""
        from ftlov_xr.plotting.plots import Plots

        return Plots(self._dataset)

    def greek(self) -> xr.Dataset:
        """The Dataset with ``epsilon`` and ``lambda0`` renamed to ``ε`` and ``λ0``.

        Returns
        -------
        xarray.Dataset
        """
        return in_greek(self._given)

    def error(self, field: str = "rho", norm: str = "L1", *, per_member: bool = False) -> xr.DataArray:
        """The distance from the reference, at every time.

        Parameters
        ----------
        field : {"rho", "u"}
            Cells that are empty on either side are left out of the error of u.
        norm : {"L1", "L2", "Linf", "W1"}
        per_member : bool
            Measure each member, in place of the mean of those that have finished.

        Returns
        -------
        xarray.DataArray
        """
        return self._spelt_alike(error(self._dataset, field, norm, per_member))

    def convergence(
        self,
        field: str = "rho",
        over: str | None = None,
        norm: str = "L1",
        *,
        time: Any = None,
        toward: str | None = None,
    ) -> xr.Dataset:
        """The order at which the error falls along one axis, with its uncertainty and a verdict.

        Parameters
        ----------
        field, norm
            As for `error`.
        over : str, optional
            A swept dimension; by default the first there is of epsilon, refine, particles and vehicles.
        time : float or list of float, optional
            By default the last.
        toward : {"zero", "infinity"}, optional
            Where the limit lies; by default infinity for refine, particles, vehicles, speed_bins and a.

        Returns
        -------
        xarray.Dataset
            For each point ``error``, ``error_uncertainty``, ``noise``, ``reference_error``, ``floor`` and
            ``local_order``. For each series ``order``, its 95 % interval ``order_low`` to ``order_high``,
            ``noise_order``, ``verdict`` and ``reason``. The verdict is "converging", "noise-limited",
            "reference-limited", "not converging", or "undetermined" where the data allow none.
        """
        return self._spelt_alike(convergence(self._dataset, field, over, norm, time, toward))

    def growth_rate(self, mode: int | None = None) -> xr.Dataset:
        """The growth rate and frequency of a small wave, beside those of linear theory.

        Parameters
        ----------
        mode : int, optional
            Number of periods on the ring; by default that of the initial perturbation, else 1.

        Returns
        -------
        xarray.Dataset
            ``growth_rate`` and ``frequency``, each with its ``*_uncertainty`` (one standard error) and its
            ``predicted_*``; ``window_start`` and ``window_end``; ``aliased``; and a ``reason`` for any NaN.
        """
        return self._spelt_alike(growth_rate(self._dataset, mode))

    def peaks(self, prominence: float | None = None) -> xr.Dataset:
        """The peaks of the density in each run, at every time.

        Parameters
        ----------
        prominence : float, optional
            How far a peak must rise above its surroundings; by default a quarter of the snapshot's range,
            and for particles also clear of the noise.

        Returns
        -------
        xarray.Dataset
            The number of ``peaks``, the ``height`` and ``location`` of the highest, and their mean ``speed``.
        """
        return self._spelt_alike(peaks(self._dataset, prominence))
