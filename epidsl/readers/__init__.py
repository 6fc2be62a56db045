"""From files to tables and networks. Nothing here knows of a model."""
