"""Charts: functions that take a table of results and return a plotly figure."""
