"""Writes a `Run` as files: CSV, JSON, SQL, GeoJSON, an Excel workbook and an HTML report."""
