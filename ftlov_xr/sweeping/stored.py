"""The finished runs of an existing archive, by job key."""

from pathlib import Path

from ftlov_xr.dataset.reading import RecordReader, experiment_of, open_archive
from ftlov_xr.dataset.record import Record, Status
from ftlov_xr.sweeping.plan import Plan


class StoredRuns:
    """`known` is a plan that may be this archive's, which saves making it again."""

    def __init__(self, path: Path, known: Plan | None = None) -> None:
        with open_archive(path) as dataset:
            experiment = experiment_of(dataset)
            same = known and known.experiment == experiment and list(known.experiment.sweep) == list(experiment.sweep)
            self.plan = known if known and same else Plan(experiment)
            self.reader = RecordReader(path, dataset, self.plan.groups)
        self.places = {
            job.key: (group, index)
            for group, index, job in self.plan.places()
            if self.reader.status(group, index) != Status.PENDING
        }

    def status(self, key: str) -> int | None:
        return self.reader.status(*self.places[key]) if key in self.places else None

    def get(self, key: str) -> Record | None:
        return self.reader.read(*self.places[key]) if key in self.places else None

    def close(self) -> None:
        self.reader.close()
