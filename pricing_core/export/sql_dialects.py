"""The databases that the query can be written for."""

from dataclasses import dataclass

from pricing_core.errors import InputError, listing

SOURCE = "policies"


@dataclass(frozen=True)
class Dialect:
    """A database, with its name in sqlglot and any note for the query's header."""

    title: str
    engine: str
    note: str | None = None

    @property
    def is_translated(self) -> bool:
        """Whether it needs `sql_translation`. The query is written in what the other two share."""
        return self.engine not in ("duckdb", "sqlite")


DIALECTS = {
    "duckdb": Dialect("DuckDB", "duckdb"),
    "sqlite": Dialect("SQLite", "sqlite"),
    "postgresql": Dialect("PostgreSQL", "postgres"),
    "sqlserver": Dialect("SQL Server", "tsql", "It needs SQL Server 2022 or later."),
    "snowflake": Dialect("Snowflake", "snowflake"),
    "bigquery": Dialect("BigQuery", "bigquery"),
    "spark": Dialect("Spark", "spark"),
    "oracle": Dialect(
        "Oracle", "oracle", "The session must write numbers with a point, and dates as YYYY-MM-DD."
    ),
}


def dialect_named(name: str) -> Dialect:
    """By its key, its title or its name in sqlglot, in any case."""
    wanted = "".join(filter(str.isalnum, name.lower())).replace("mssql", "tsql")
    for key, dialect in DIALECTS.items():
        if wanted in (key, dialect.engine):
            return dialect
    raise InputError(f"There is no dialect {name!r}. Choose one of {listing(DIALECTS, most=8)}.")
