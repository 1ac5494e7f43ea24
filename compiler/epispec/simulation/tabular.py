"""The base of results that are a table."""

from collections.abc import Iterator
from typing import Any

from epispec.diagnostics import fault, from_extra, suggestion
from epispec.result import Plottable


class Tabular(Plottable):
    def _table(self) -> tuple[list[str], list[Any]]:
        """The header and the columns of its CSV."""
        raise NotImplementedError

    @property
    def columns(self) -> list[str]:
        """The names of the table's columns."""
        return self._table()[0]

    def __getitem__(self, name: str) -> Any:
        """A column of the table."""
        header, columns = self._table()
        if name not in header:
            raise fault("E014", f"there is no column '{name}'", hint=suggestion(str(name), header))
        return columns[header.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        return from_extra("pandas", "pandas", "this needs pandas").DataFrame(table_of(self))


def table_of(result: Tabular) -> dict[str, Any]:
    return dict(zip(*result._table(), strict=True))
