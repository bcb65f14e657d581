"""A sweep's folder, which keeps each finished batch so that the sweep can go on after a stop.

`study.json` holds the format's number and the study. Each file in `parts/` holds the whole
results of some trials, under their numbers in the column `trial`. Its column `roc`, if it has one,
lists the points of each run's curves.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import whole_file
from rotorwatch.lab.design import Study
from rotorwatch.lab.roc import FIGURES
from rotorwatch.recording.samples import Mask

FORMAT = 1

_LABELS = ("case", "fault", "attack", "filter", "generator", "warning", "model")
_ELSEWHERE = "Nothing was changed. Choose another folder."


class SweepFolder:
    """A folder that is new, or belongs to this study. `remarks` holds what is worth saying."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self._study, self._parts = path, study, path / "parts"
        self.remarks: list[str] = []
        self._record, self._claimed = path / "study.json", False
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: this is a file. Give a folder for the results.")
        if self._record.exists():
            self._check_same_study(self._record)
        elif path.exists() and any(not entry.name.startswith(".") for entry in path.iterdir()):
            raise InputError(f"{path}: the folder is neither empty nor a sweep's. {_ELSEWHERE}")
        path.mkdir(parents=True, exist_ok=True)

    def done(self) -> Mask:
        """Return which trials are stored. A damaged part is dropped, to be run again."""
        done = np.zeros(self._study.trial_count, bool)
        for part in self._stored_parts():
            try:
                done[_read(part)["trial"].to_numpy()] = True
            except (pa.ArrowException, OSError, KeyError, IndexError):
                self.remarks.append(f"{part} is damaged, so its trials are run again.")
                part.unlink()
        return done

    def add(self, results: pd.DataFrame) -> None:
        """Store a batch."""
        if not self._claimed:
            self._claim()
        first, last = results["trial"].iloc[[0, -1]]
        with whole_file(self._parts / f"{first:07}-{last:07}.parquet") as scratch:
            table = pa.Table.from_pandas(results, preserve_index=False)
            pq.write_table(table, scratch, write_page_checksum=True)

    def gather(self) -> pd.DataFrame:
        """Put the parts together in `results.parquet`, in the order of the trials."""
        parts = map(_read, self._stored_parts())
        plain = (part.drop_columns("roc") if "roc" in part.column_names else part for part in parts)
        table = pa.concat_tables(plain, promote_options="permissive")
        results = table.to_pandas(strings_to_categorical=True).sort_values("trial", kind="stable")
        results = results.drop_duplicates(["trial", "filter"], ignore_index=True)
        if "model" not in results:  # all were stored by a release that did not record it
            results["model"] = ""
        for column in _LABELS:
            labels = results[column].astype("category")
            results[column] = labels.cat.set_categories(list(labels.dropna().unique()))
        results = results.join(self._study.grid_values(), on="filter")
        results["filter"] = pd.Categorical(
            results["filter"], [t.title for t in self._study.filters]
        )
        with whole_file(self.path / "results.parquet") as scratch:
            results.to_parquet(scratch, index=False)
        return results

    def curves(self) -> pd.DataFrame:
        """Return a row for each point of each run's ROC curves, with its trial and filter."""
        tables = []
        for part in map(_read, self._stored_parts()):
            if "roc" in part.column_names and len(points := pc.list_flatten(part["roc"])):
                runs = part.select(["trial", "filter"]).take(pc.list_parent_indices(part["roc"]))
                points = pa.Table.from_struct_array(points)
                numbers = dict.fromkeys(FIGURES, float)  # one that is all NaN is stored untyped
                tables.append(runs.to_pandas().join(points.to_pandas().astype(numbers)))
        if not tables:
            return pd.DataFrame(columns=["trial", "filter"])
        return pd.concat(tables).drop_duplicates(["trial", "filter", "detector", "rate"])

    def _claim(self) -> None:
        """Until its first result the folder stays free, so a study that fails can be mended."""
        if self._record.exists():
            self._check_same_study(self._record)
        else:
            study = self._study.identity()
            stored = {"format": FORMAT, "version": version("rotorwatch"), "study": study}
            with whole_file(self._record) as scratch:
                scratch.write_text(json.dumps(stored, indent=1), encoding="utf-8")
        self._parts.mkdir(exist_ok=True)
        self._claimed = True

    def _stored_parts(self) -> list[Path]:
        return sorted(self._parts.glob("[0-9]*.parquet"))

    def _check_same_study(self, record: Path) -> None:
        try:
            stored = json.loads(record.read_text(encoding="utf-8"))
            newer = stored["format"] > FORMAT
            theirs, made_by = dict(stored["study"]), stored["version"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{record}: this is not a sweep's record. {_ELSEWHERE}") from error
        if newer:
            raise InputError(f"{record}: a later rotorwatch wrote this. Upgrade to go on with it.")
        ours = self._study.identity()
        differing = [f"'{key}'" for key in ours | theirs if ours.get(key) != theirs.get(key)]
        if differing:
            raise InputError(
                f"{self.path}: the folder holds a different study, which differs in "
                f"{' and '.join(differing)}. {_ELSEWHERE}"
            )
        if made_by != version("rotorwatch"):
            self.remarks.append(
                f"rotorwatch {made_by} began this sweep, and this is {version('rotorwatch')}. Its "
                "results are kept, so the folder may mix two versions of a filter. For one "
                "version throughout, sweep into a new folder."
            )


def _read(part: Path) -> pa.Table:
    with pq.ParquetFile(part, page_checksum_verification=True) as file:
        return file.read(use_threads=False)
