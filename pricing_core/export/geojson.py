"""The zones as GeoJSON."""

import json

import shapely

from pricing_core.runs.run import Run


def zones_geojson(run: Run) -> str:
    """A feature for each territory, with the columns of `zones.csv`."""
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
