"""Campaigne's consumers: linear dynamical systems that plan against the whole bill."""
