"""From a folder of growing files to slices of records."""
