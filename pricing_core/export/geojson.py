"""The zones as GeoJSON."""

import json

import shapely

from pricing_core.export.dossier import Dossier


def zones_geojson(dossier: Dossier) -> str:
    """A feature for each territory, with the columns of `zones.csv`."""
    territories = dossier.fitted.portfolio.territories
    assert territories is not None
    shapes = shapely.orient_polygons(shapely.transform(territories.shapes, lambda xy: xy.round(6)))
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": None if shape.is_empty else shape.__geo_interface__,
        }
        for properties, shape in zip(
            dossier.tables["zones"]().to_dict("records"), shapes, strict=True
        )
    ]
    return (
        json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False) + "\n"
    )
