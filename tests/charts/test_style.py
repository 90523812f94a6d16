"""The pieces that all charts share."""

import plotly.graph_objects as go

from pricing_core.charts import style


def test_a_change_that_rounds_to_nothing_has_no_sign():
    assert style.changes([1.32, 0.9, 0.9999], [True, False, True]) == ["+32%", "(−10%)", "0%"]


def test_tiles_escape_their_labels_and_are_valid_plotly():
    tiles = style.tiles(["<b>"], ["a & b"], [1], ["1"], "%{z}")
    (trace,) = go.Figure(style.figure([tiles], "Title").to_dict()).data
    assert (trace.x, trace.y) == (("&lt;b&gt;",), ("a &amp; b",))
