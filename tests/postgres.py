"""A PostgreSQL server for the tests, and tables in it."""

import getpass
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks.browser import free_port

PASSWORD = "s3cr3t-pw"


@contextmanager
def postgres_server():
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not (initdb := installed[-1] if installed else shutil.which("initdb")):
        pytest.skip("PostgreSQL is not installed")
    port, user = free_port(), "nobody" if getpass.getuser() == "root" else None  # it refuses root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(*command):
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        access = "--username=actuary", "--pwfile=password", "--auth=scram-sha-256"
        run(initdb, "data", *access, "--encoding=UTF8", "--no-locale", "--no-sync")
        control = Path(initdb).with_name("pg_ctl"), "--pgdata=data", "--log=log", "--wait"
        options = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off -c jit=off"
        run(*control, "-o", options, "start")
        try:
            yield f"postgresql+psycopg://actuary:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run(*control, "--mode=immediate", "stop")


@contextmanager
def connected(address):
    from sqlalchemy import NullPool, create_engine

    with create_engine(address, poolclass=NullPool).begin() as connection:
        yield connection


def load(address, frame, name="policies", **types):
    with connected(address) as connection:
        frame.to_sql(name, connection, index=False, if_exists="replace", dtype=types or None)
