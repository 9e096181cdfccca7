"""Which names [site.attributes] may have. No I/O.

The rule: no attribute may contradict what a file says of itself, or keep a program from reading it.
"""

import re

from emdr20d.config.settings import ATTRIBUTE_NAME, Site, Winds

# These names are compared without regard to case, since a reader would take "Site" for "site".
_WRITTEN_BY_US = {
    *("conventions", "featuretype", "history", "site", "frequency_hz"),
    *("site_latitude_deg", "site_longitude_deg", "site_altitude_m"),
    *(name for name in Winds.__struct_fields__ if name != "enabled"),
}
# The CF conventions reserve these names for variables or for their structure, so the CF checker
# refuses them as free text.
_OF_CF = """actual_range add_offset ancillary_variables axis bounds calendar cell_measures
    cell_methods cf_role climatology compress computed_standard_name coordinate_interpolation
    coordinates dimensions external_variables flag_masks flag_meanings flag_values formula_terms
    geometry geometry_type grid_mapping instance_dimension interior_ring leap_month leap_year
    long_name missing_value month_lengths node_coordinates node_count part_node_count positive
    sample_dimension scale_factor standard_error_multiplier standard_name units units_metadata
    valid_max valid_min valid_range"""
_OF_HDF5 = "CLASS DIMENSION_LIST NAME REFERENCE_LIST"  # The NetCDF library will not write these.
_OF_PARQUET = "geo pandas PANDAS_ATTRS"  # Readers of Parquet parse these as JSON.
_OF_FORMATS = set(f"{_OF_CF} {_OF_HDF5} {_OF_PARQUET}".split())


def fault_of_name(name: str) -> str | None:
    """Say why an attribute may not have this name, or give None if it may."""
    key = f"site.attributes.{name}"
    if not re.match(ATTRIBUTE_NAME, name):
        return f"the name of {key} must be a letter and then at most 63 letters, digits and _"
    if name in Site.__struct_fields__:
        return f"{name} is a key of [site]; move it above [site.attributes]"
    if name.lower() in _WRITTEN_BY_US:
        return f"{key} is written by emdr20d itself; choose another name"
    if name in _OF_FORMATS:
        return f"{key} has a meaning of its own in NetCDF or Parquet; choose another name"
    return None
