"""The zones as GeoJSON."""

import json

import pandas as pd
import shapely

from pricing_core.runs.priced import Priced


def zones_geojson(run: Priced) -> str:
    """The text of `zones.geojson`: a feature for each territory, with its line of `zones.csv`.

    Coordinates are rounded to six decimals, and outer rings run anticlockwise. A territory without
    a shape has a null geometry. Several covers have their columns as `column_NAME`. The run must
    have a map.
    """
    territories = run.portfolio.territories
    assert territories is not None
    shapes = shapely.orient_polygons(shapely.transform(territories.shapes, lambda xy: xy.round(6)))
    zones = run.tables["zones"]()
    if "cover" in zones:
        zones = zones.pivot(index="territory", columns="cover").dropna(axis="columns", how="all")
        zones.columns = pd.Index(map("_".join, zones.columns.to_flat_index()))
        zones = zones.loc[list(territories.names)].reset_index()
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": None if shape.is_empty else shape.__geo_interface__,
        }
        for properties, shape in zip(zones.to_dict("records"), shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False) + "\n"
