"""Reading the user's files, and saving results.

``points``, ``boundary`` and ``covariates`` hold the public readers. Each takes two steps:

``tables/``    from bytes to a table, with a file for each format
``pattern/``   from a table to a pattern: its types, images, coordinates and windows
``layers/``    from a raster, or a table of pixels, to covariates

They share ``columns`` (what names mean) and ``crs``. ``storage`` saves and loads results.
"""
