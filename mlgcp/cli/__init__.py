"""The ``mlgcp`` command."""
