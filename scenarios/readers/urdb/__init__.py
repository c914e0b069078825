"""Tariffs from the OpenEI Utility Rate Database."""
