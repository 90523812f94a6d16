"""For the Share page: runs, exports and projects."""

from pricing_core.export.bundle import FILES, fit_files, left_out_files
from pricing_core.export.files import content_of, write_csv
from pricing_core.export.sql import sql_query
from pricing_core.export.sql_dialects import DIALECTS
from pricing_core.projects.archive import read_archive, write_archive
from pricing_core.projects.disk import Disk, StorageError
from pricing_core.projects.store import AccessError, ConflictError, Entry, Projects, now
from pricing_core.projects.versions import (
    CHANGE_MAP,
    SPREAD,
    ZONE_MAP,
    Version,
    changed_relativities,
    changed_settings,
)
from pricing_core.projects.wording import change_in_brief, event_in_words, setting_in_words
from pricing_core.runs.covers import Covers, open_run
from pricing_core.runs.run import Run
from pricing_core.stages.disk_cache import DiskCache
