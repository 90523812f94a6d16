"""The zones as GeoJSON."""

import json

import shapely

from pricing_core.runs.run import Run


def zones_geojson(run: Run) -> str:
    """The text of `zones.geojson`: a feature for each territory, with its line of `zones.csv`.

    Coordinates are rounded to six decimals, and outer rings run anticlockwise. A territory without
    a shape has a null geometry. The run must have a map.
    """
    territories = run.fitted.portfolio.territories
    assert territories is not None
    shapes = shapely.orient_polygons(shapely.transform(territories.shapes, lambda xy: xy.round(6)))
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": None if shape.is_empty else shape.__geo_interface__,
        }
        for properties, shape in zip(run.tables["zones"]().to_dict("records"), shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False) + "\n"
